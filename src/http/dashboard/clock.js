// @ts-check
// Times in the zone of the page that is open: a station's, or else the browser's.

export const HOUR = 3_600_000;

export const zones = () => ["UTC", ...Intl.supportedValuesOf("timeZone").filter((zone) => zone !== "UTC")];
const BROWSERS = Intl.DateTimeFormat().resolvedOptions().timeZone;
let current = BROWSERS;

export const zone = () => current;

/** @param {string | null} name A zone that is newer than the browser gives way to UTC. */
export function useZone(name) {
  try {
    Intl.DateTimeFormat("en-GB", { timeZone: (current = name ?? BROWSERS) });
  } catch {
    current = "UTC";
  }
}

/** @type {(date: string, options: Intl.DateTimeFormatOptions) => string} A date has no zone. */
export const dateAs = (date, options) => new Date(date).toLocaleDateString("en-GB", { ...options, timeZone: "UTC" });

/** @type {Map<string, Intl.DateTimeFormat>} */
const formats = new Map();

/**
 * @param {Intl.DateTimeFormatOptions} options
 * @returns {(time: string | number) => string}
 */
const written = (options) => (time) => {
  const key = zone() + JSON.stringify(options);
  const format = formats.get(key) ?? new Intl.DateTimeFormat("en-GB", { timeZone: zone(), hourCycle: "h23", ...options });
  formats.set(key, format);
  return format.format(new Date(time));
};

export const clock = written({ hour: "2-digit", minute: "2-digit" });
export const weekday = written({ weekday: "short", day: "numeric", month: "short" });
/** @param {string | number} time */
export const moment = (time) => `${weekday(time)}, ${clock(time)}`;
