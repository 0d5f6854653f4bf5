/** Milliseconds that never go back. `performance` would add to the start-up of every run. */
export const clock = (): number => process.uptime() * 1000;

/** Whole seconds since 1970. */
export const secondsNow = (): number => Math.floor(Date.now() / 1000);
