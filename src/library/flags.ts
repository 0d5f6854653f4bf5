// The library's options are the command line's, in camel case. The build writes their type from the same table.
import { type ByteString, fromLosslessText } from '../engine/core/bytes.ts';
import { didYouMean } from '../engine/core/distance.ts';
import { UsageError } from '../engine/core/errors.ts';
import type { Option } from '../engine/options/option.ts';
import { REPORTING } from '../engine/options/table/reporting.ts';
import { OPTIONS } from '../engine/options/table.ts';
import { isPath, pathWord } from './paths.ts';

/** These would print, change the process, or have a call of their own. */
const isForCommand = (option: Option) =>
  REPORTING.options.includes(option) ||
  /^(.|confirm|copy-as|list-only|snapshots|prometheus|watch)$/.test(option.names[0] ?? '');

export const FLAGS: ReadonlyMap<string, Option> = new Map(
  OPTIONS.filter((option) => option.help && !isForCommand(option)).map((option) => [
    (option.names[0] ?? '').replace(/-(.)/g, (_, letter) => letter.toUpperCase()),
    option,
  ]),
);

export const takesPath = ({ value = '' }: Option): boolean => ['FILE', 'DIR', 'CONFIG'].includes(value);

/** In the order of the keys, which matters for filter rules. What is switched off comes last, so that it wins over `archive`. */
export function wordsOf(flags: object): ByteString[] {
  const words = Object.entries(flags).flatMap(([key, value]: [string, unknown]) => {
    const option = FLAGS.get(key);
    if (!option) throw new UsageError(fromLosslessText(`${key}: unknown option${adviceOn(key)}`));
    const [name] = option.names;
    if (value === undefined || value === false) return value === false && option.unset ? `--no-${name}` : [];
    if (!option.value && (value === true || value === 1 || value === 2))
      return Array<string>(Number(value)).fill(`--${name}`);
    if (value === true && option.bare !== undefined) return `--${name}`;
    if (!option.value) throw new UsageError(`${key}: expected true or false`);
    return [value].flat().map((each) => `--${name}=${valueWord(key, option, each)}`);
  });
  const isOff = (word: string) => Number(word.startsWith('--no-'));
  return words.sort((a, b) => isOff(a) - isOff(b));
}

function adviceOn(key: string): string {
  if (key.length === 1) return '; give the long names in an object, such as { archive: true }';
  if (REPORTING.options.some(({ names }) => names.includes(key))) return '; the library prints nothing, so use onEvent';
  if (key === 'watch') return '; call watch() in place of sync()';
  return didYouMean(key, FLAGS.keys());
}

function valueWord(key: string, option: Option, value: unknown): ByteString {
  if (takesPath(option) && isPath(value)) return pathWord(value);
  if (typeof value === 'string' || typeof value === 'number') return fromLosslessText(`${value}`);
  throw new UsageError(`${key}: expected ${takesPath(option) ? 'a path' : 'a string, a number'} or a list of them`);
}
