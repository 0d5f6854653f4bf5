import type { ByteString } from '../core/bytes.ts';
import { nearest } from '../core/distance.ts';
import { UsageError } from '../core/errors.ts';
import type { Option, ParseContext } from './option.ts';

/** One option as it was given. */
export interface Given<Target> {
  readonly option: Option<Target>;
  /** Which of its names was used. */
  readonly name: string;
  readonly negated: boolean;
  readonly value: ByteString | undefined;
}

export interface Split<Target> {
  readonly given: Given<Target>[];
  readonly paths: ByteString[];
}

/**
 * Sorts a command line into options and paths. Options may follow paths, up to a `--`.
 * Before a word is refused, `checkEarlier` may refuse one of the options that came before it.
 */
export function splitWords<Target>(
  words: readonly ByteString[],
  table: readonly Option<Target>[],
  checkEarlier?: (given: readonly Given<Target>[]) => void,
): Split<Target> {
  const byName = new Map(table.flatMap((option) => option.names.map((name) => [name, option] as const)));
  const split: Split<Target> = { given: [], paths: [] };
  let next = 0;
  const takeValue = (spelled: string) => {
    const value = words[next++];
    if (value === undefined) throw new UsageError(`${spelled}: missing argument`);
    return value;
  };

  function readLong(word: ByteString): void {
    const [, spelled = '', attached] = /^--([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    const negated = !byName.has(spelled) && spelled.startsWith('no-');
    const name = negated ? spelled.slice(3) : spelled;
    const option = negated || name.length > 1 ? byName.get(name) : undefined;
    if (!option || (negated && !option.unset)) throw unknownOption(word, spelled, table);
    const takesValue = option.value !== undefined && !negated;
    if (!takesValue && attached !== undefined) throw new UsageError(`${word}: option does not take an argument`);
    const value = takesValue ? (attached ?? option.bare ?? takeValue(word)) : undefined;
    split.given.push({ option, name, negated, value });
  }

  function readShorts(word: ByteString): void {
    for (let at = 1; at < word.length; at++) {
      const name = word.charAt(at);
      const option = byName.get(name);
      if (!option) throw new UsageError(`-${name}: unknown option${word.length > 2 ? ` (in ${word})` : ''}`);
      const rest = word.slice(at + 1);
      const value = option.value && (rest === '' ? takeValue(`-${name}`) : rest.replace(/^=/, ''));
      split.given.push({ option, name, negated: false, value });
      if (option.value) return;
    }
  }

  while (next < words.length) {
    const word = words[next++] as ByteString;
    if (word === '--') return { ...split, paths: split.paths.concat(words.slice(next)) };
    try {
      if (word.startsWith('--')) readLong(word);
      else if (word.startsWith('-') && word !== '-') readShorts(word);
      else split.paths.push(word);
    } catch (error) {
      checkEarlier?.(split.given);
      throw error;
    }
  }
  return split;
}

export function applyAll<Target>(given: readonly Given<Target>[], target: Target, parseContext: ParseContext): void {
  for (const { option, negated, value } of given) {
    if (negated) option.unset?.(target);
    else option.set(target, value ?? '', parseContext);
  }
}

/** An option as words that read back the same. */
export function spell({ name, negated, value }: Given<never>): ByteString[] {
  if (negated) return [`--no-${name}`];
  if (name.length === 1) return value === undefined ? [`-${name}`] : [`-${name}`, value];
  return [value === undefined ? `--${name}` : `--${name}=${value}`];
}

function unknownOption(word: ByteString, spelled: string, table: readonly Option<never>[]): UsageError {
  const known = table.flatMap(({ names, unset }) =>
    names.filter((name) => name.length > 1).flatMap((name) => (unset ? [name, `no-${name}`] : [name])),
  );
  const likely = nearest(spelled, known) ?? known.find((name) => spelled.length > 2 && name.startsWith(spelled));
  return new UsageError(`${word}: unknown option${likely ? ` (did you mean --${likely}?)` : ''}`);
}
