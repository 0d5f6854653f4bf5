// Local time as the C library has it. Node's Date knows only named zones, and takes any other TZ for UTC or the system's.
import { readFileSync, statSync } from 'node:fs';

/** Seconds east of UTC at a moment. */
type Zone = (seconds: number) => number;

const HOUR = 3600;
const DAY = 24 * HOUR;
const NAME = '(?:[A-Za-z]{3,}|<[\\w+-]{3,}>)';
const TIME = '[-+]?\\d+(?::\\d+){0,2}';
const CHANGE = `,((?:J?\\d+|M\\d+\\.\\d\\.\\d)(?:/${TIME})?)`;
const RULE = new RegExp(`^${NAME}(${TIME})(?:(${NAME})(${TIME})?(?:${CHANGE}${CHANGE})?)?$`);
/** These read as rules, but name zones with a history. */
const NAMED_ZONES = ['EST5EDT', 'CST6CDT', 'MST7MDT', 'PST8PDT'];
const MAX_ZONE_FILE = 1024 * 1024;
const TZIF_HEADER = 44;

/** From the fields, since `getTimezoneOffset` drops the seconds that old offsets have. */
const nodeZone: Zone = (seconds) => {
  const at = new Date(seconds * 1000);
  const shown = new Date(at);
  shown.setUTCFullYear(at.getFullYear(), at.getMonth(), at.getDate());
  return (shown.setUTCHours(at.getHours(), at.getMinutes(), at.getSeconds()) - at.getTime()) / 1000;
};

let known: { readonly setting: string | undefined; readonly zone: Zone } | undefined;

function currentZone(): Zone {
  const setting = process.env.TZ;
  if (!known || known.setting !== setting) {
    const text = setting?.replace(/^:/, '') ?? '';
    const zone = text.startsWith('/') ? fileZone(text) : NAMED_ZONES.includes(text) ? undefined : ruleZone(text);
    known = { setting, zone: zone ?? nodeZone };
  }
  return known.zone;
}

/** What a clock here shows at a moment, in the UTC fields of a Date. */
export function wallClock(seconds: number): Date {
  return new Date((seconds + currentZone()(seconds)) * 1000);
}

/** The moment at which a clock here shows `shown`, given as if it were UTC. Of two, the first. */
export function fromWallClock(shown: number): number {
  const zone = currentZone();
  const [before, after] = [zone(shown - DAY), zone(shown + DAY)];
  return shown - (zone(shown - before) !== before && zone(shown - after) === after ? after : before);
}

function secondsIn(time: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = time.replace(/^[-+]/, '').split(':').map(Number);
  return (time.startsWith('-') ? -1 : 1) * (hours * HOUR + minutes * 60 + seconds);
}

/** A POSIX rule, such as `CET-1CEST,M3.5.0,M10.5.0/3`. Without dates, summer time is that of the United States. */
function ruleZone(rule: string): Zone | undefined {
  const [, west, summerName, summerWest, start = 'M3.2.0', end = 'M11.1.0'] = RULE.exec(rule) ?? [];
  if (west === undefined) return undefined;
  const standard = -secondsIn(west);
  if (summerName === undefined) return () => standard;
  const summer = summerWest === undefined ? standard + HOUR : -secondsIn(summerWest);
  return (seconds) => {
    const year = new Date((seconds + standard) * 1000).getUTCFullYear();
    const [from, to] = [changeIn(year, start) - standard, changeIn(year, end) - summer];
    const isSummer = from <= to ? seconds >= from && seconds < to : seconds >= from || seconds < to;
    return isSummer ? summer : standard;
  };
}

/** What the clock shows when it is changed. */
function changeIn(year: number, change: string): number {
  const [date = '', time = '2'] = change.split('/');
  const [number = 0, week = 0, weekday = 0] = date.replace(/^[JM]/, '').split('.').map(Number);
  const at = (month: number, day: number) => new Date(Date.UTC(year, month, day));
  let day = at(0, number + 1);
  // J counts from 1, and never counts 29 February.
  if (date.startsWith('J')) day = number < 60 ? at(0, number) : at(2, number - 59);
  else if (date.startsWith('M')) {
    const month = number - 1;
    const nth = 1 + ((weekday - at(month, 1).getUTCDay() + 7) % 7) + (week - 1) * 7;
    day = at(month, nth > at(month + 1, 0).getUTCDate() ? nth - 7 : nth);
  }
  return day.getTime() / 1000 + secondsIn(time);
}

/** A TZif file of version 2 or later (RFC 8536): a table of changes, and a rule for the times after them. */
function fileZone(path: string): Zone | undefined {
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MAX_ZONE_FILE) return undefined;
    const file = readFileSync(path);
    if (!/^TZif[2-9]/.test(file.toString('latin1', 0, 5))) return undefined;
    const block = (header: number, timeBytes: number) => {
      const count = (index: number) => file.readUInt32BE(header + 20 + index * 4);
      const times = header + TZIF_HEADER;
      const kinds = times + count(3) * timeBytes;
      const types = kinds + count(3);
      const end = types + count(4) * 6 + count(5) + count(2) * (timeBytes + 4) + count(1) + count(0);
      return { times, kinds, types, end };
    };
    const { times, kinds, types, end } = block(block(0, 4).end, 8);
    const changes = [...file.subarray(kinds, types)].map((kind, index) => ({
      from: Number(file.readBigInt64BE(times + index * 8)),
      offset: file.readInt32BE(types + kind * 6),
    }));
    const earliest = file.readInt32BE(types);
    const later = ruleZone(file.toString('latin1', end).trim());
    return (seconds) => {
      const change = changes.findLast(({ from }) => from <= seconds);
      return later && change === changes.at(-1) ? later(seconds) : (change?.offset ?? earliest);
    };
  } catch {
    return undefined;
  }
}
