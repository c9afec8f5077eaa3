// Hours from the plan's start, and the clock of the case's own zone.
const AN_HOUR = 3600e3;
const CLOCK = new Intl.DateTimeFormat("en-US", {
  timeZone: data.zone, hourCycle: "h23", year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit",
});

// As a datetime-local field holds it, to the nearest minute.
function wallClock(hour) {
  const parts = CLOCK.formatToParts(data.start + hour * AN_HOUR + 30e3);
  const time = Object.fromEntries(parts.map(({ type, value }) => [type, value]));
  return `${time.year}-${time.month}-${time.day}T${time.hour}:${time.minute}`;
}

function moment(hour) {
  const [weekday, day, month, , time] = new Date(`${wallClock(hour)}Z`).toUTCString().split(/,? /);
  return `${weekday} ${day} ${month} ${time.slice(0, 5)}`;
}

// The second round mends the first if the clocks change in between.
function hourOf(text) {
  const nearer = (hour) => hour + (Date.parse(`${text}Z`) - Date.parse(`${wallClock(hour)}Z`)) / AN_HOUR;
  return text ? nearer(nearer(0)) : NaN;
}
