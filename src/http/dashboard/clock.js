// @ts-check
// Times as the user wants to read them. Stations have no time zone, so it is the browser's until they choose another.

export const HOUR = 3_600_000;

export const zones = () => ["UTC", ...Intl.supportedValuesOf("timeZone").filter((zone) => zone !== "UTC")];
/** @returns {string} */
export const zone = () => localStorage.timeZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;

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
