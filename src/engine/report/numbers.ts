import { wallClock } from '../sys/local-time.ts';

const UNITS = 'KMGTP';

/** Levels are those of -h: 0 plain digits, 1 with separators, 2 in units of 1000, 3 in units of 1024. */
export function formatNumber(value: number, level: number, decimals = 0): string {
  const base = level === 2 ? 1000 : 1024;
  if (level > 1 && value >= base) {
    let power = 1;
    while (power < UNITS.length && value >= base ** (power + 1)) power++;
    return (value / base ** power).toFixed(2) + UNITS.charAt(power - 1);
  }
  const digits = value.toFixed(decimals);
  return level === 0 ? digits : digits.replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
}

const twoDigits = (value: number) => String(value).padStart(2, '0');

/** Local time as `2001/02/03 04:05:06`. */
export function formatTime(seconds: number): string {
  const date = wallClock(seconds);
  const day = [date.getUTCMonth() + 1, date.getUTCDate()].map(twoDigits).join('/');
  return `${date.getUTCFullYear()}/${day} ${[date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()].map(twoDigits).join(':')}`;
}

export function formatDuration(seconds: number): string {
  if (!(seconds >= 0 && seconds < 10_000 * 3600)) return '  ??:??:??';
  const whole = Math.floor(seconds);
  return `${String(Math.floor(whole / 3600)).padStart(4)}:${twoDigits(Math.floor(whole / 60) % 60)}:${twoDigits(whole % 60)}`;
}

/** As `ls -l` shows it. */
export function formatMode(mode: number): string {
  const triples = [6, 3, 0].map((shift, index) => {
    const bits = mode >> shift;
    const isSpecial = mode & (0o4000 >> index);
    const last = (isSpecial ? (index === 2 ? 'Tt' : 'Ss') : '-x').charAt(bits & 1);
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + last;
  });
  return '-pc-d-b---l-s---'.charAt((mode >> 12) & 15) + triples.join('');
}
