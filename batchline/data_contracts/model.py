"""The base of the pydantic models: the settings, the case and the summary."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict

from batchline.pipeline_model.problem.units import Fraction, Money, Volume


class Model(BaseModel):
    """A value that never changes. The text under a field is its description in the manual."""

    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, validate_by_name=True, defer_build=True
    )

    def replace(self, **changes: Any) -> Self:
        """Return a copy in which some fields have other values."""
        if unknown := changes.keys() - type(self).model_fields.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)}.")
        return self.model_copy(update=changes)


def figure(value: float) -> float:
    """Return a value without the noise that adding up volumes leaves in its last digits."""
    return float(f"{value:.9g}") if abs(value) < 1e7 else round(float(value), 2)


# The results of a calculation. They lose their noise as a model is made.
MoneyFigure = Annotated[Money, AfterValidator(figure)]
VolumeFigure = Annotated[Volume, AfterValidator(figure)]
FractionFigure = Annotated[Fraction, AfterValidator(figure)]
