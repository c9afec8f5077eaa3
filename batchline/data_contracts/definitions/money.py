"""Currencies, by code, sign or name. Batchline converts none, so it only checks that they agree."""

from __future__ import annotations

# The ISO 4217 codes that each sign or name may stand for.
_SIGNS = {
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP UYU BRL",
    "€": "EUR",
    "£": "GBP EGP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₽": "RUB",
    "₩": "KRW",
    "₺": "TRY",
    "₦": "NGN",
    "us$": "USD",
    "c$": "CAD",
    "ca$": "CAD",
    "a$": "AUD",
    "au$": "AUD",
    "s$": "SGD",
    "r$": "BRL",
    "zł": "PLN",
    "kč": "CZK",
    "kr": "SEK NOK DKK ISK",
    "rs": "INR PKR LKR NPR",
    "rmb": "CNY",
    "euro": "EUR",
    "euros": "EUR",
}
_SIGNS |= dict.fromkeys(("dollar", "dollars"), _SIGNS["$"])
_WITHOUT_SIGN = (
    "AED AOA AZN BDT BGN BHD BOB BYN CHF CRC DOP DZD ETB GEL GHS GTQ HUF IDR ILS IQD IRR JOD KES "
    "KWD KZT LYD MAD MYR MZN OMR PAB PEN PHP PYG QAR RON RSD SAR THB TND TTD TZS UAH UGX UZS VES "
    "VND XAF XOF ZAR ZMW"
)
_CODES = {sign: frozenset(codes.split()) for sign, codes in _SIGNS.items()}
_CODES |= {
    code.casefold(): frozenset([code])
    for code in " ".join([*_SIGNS.values(), _WITHOUT_SIGN]).split()
}


def currencies_of(label: str) -> frozenset[str]:
    """Return the codes that a label may stand for. A label that is no currency has none."""
    return _CODES.get("".join(label.casefold().split()), frozenset())
