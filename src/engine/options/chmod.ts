import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { isDirectory, PERMISSION_BITS } from '../core/mode.ts';
import type { ModeChange } from './settings.ts';

const CLAUSE = /^([DF]?)(?:([0-7]{1,5})|([ugoa]*)([DF]?)((?:[-+=](?:[ugo]|[rwxXst]*))+))$/;
const CLASSES: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o0007, a: 0o6777 };
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000 };
const SHIFTS: Record<string, number> = { u: 6, g: 3, o: 0 };
const STICKY = 0o1000;

/** Reads chmod's own syntax, in which each clause may start with `D` or `F` to apply only to directories or files. */
export function parseChmod(text: ByteString, umask: number): ModeChange {
  return text
    .split(',')
    .map((clause): ModeChange => {
      const [whole, kindBefore, octal, who = '', kindAfter, actions = ''] = CLAUSE.exec(clause) ?? [];
      const bits = Number.parseInt(octal ?? '0', 8);
      if (!whole || bits > PERMISSION_BITS) throw new UsageError(`Invalid argument passed to --chmod (${text})`);
      const kind = kindBefore || kindAfter;
      const steps = (actions.match(/[-+=][^-+=]*/g) ?? []).map((action) => stepFor(who, action, umask));
      const change = octal ? (mode: number) => (mode & ~PERMISSION_BITS) | bits : steps.reduce(thenChange);
      return (mode) => (kind && isDirectory(mode) !== (kind === 'D') ? mode : change(mode));
    })
    .reduce(thenChange);
}

export function thenChange(first: ModeChange | undefined, second: ModeChange): ModeChange {
  return first ? (mode) => second(first(mode)) : second;
}

function stepFor(who: string, action: string, umask: number): ModeChange {
  const union = (letters: string, table: Record<string, number>) =>
    [...letters].reduce((sum, it) => sum | (table[it] ?? 0), 0);
  const [operator, rights] = [action[0], action.slice(1)];
  const classes = union(who || 'a', CLASSES);
  const reach = who ? classes : classes & ~umask;
  const sticky = rights.includes('t') ? STICKY : 0;
  const fixed = union(rights, RIGHTS);
  const shift = SHIFTS[rights];
  // Copying one class over another replaces its special bit too.
  const replaced = shift === undefined ? classes & 0o777 : classes | (classes & 1 ? STICKY : 0);
  return (mode) => {
    const searchable = rights.includes('X') && (isDirectory(mode) || mode & 0o111) ? 0o111 : 0;
    const copied = shift === undefined ? 0 : ((mode >> shift) & 7) * 0o111;
    const bits = ((fixed | searchable | copied) & reach) | sticky;
    if (operator === '-') return mode & ~bits;
    return (operator === '=' ? mode & ~replaced : mode) | bits;
  };
}
