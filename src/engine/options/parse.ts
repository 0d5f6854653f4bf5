import { isDeepStrictEqual } from 'node:util';
import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { derive } from './derive.ts';
import type { ParseContext } from './option.ts';
import { resolve } from './resolve.ts';
import { Options, type Settings } from './settings.ts';
import { OPTIONS } from './table.ts';
import { applyAll, type Given, splitWords } from './words.ts';

/** A command line, read and checked. */
export interface Command {
  readonly options: Settings;
  readonly given: readonly Given<Options>[];
  readonly paths: readonly ByteString[];
}

export function parseCommand(words: readonly ByteString[], parseContext: ParseContext): Command {
  const { given, paths } = splitWords(words, OPTIONS, valueCheck(parseContext));
  return commandOf(given, paths, parseContext);
}

/** Refuses the first of the options whose value is wrong. */
export function valueCheck(parseContext: ParseContext): (given: Command['given']) => void {
  return (given) => applyAll(given, new Options(), parseContext);
}

export function commandOf(given: Command['given'], paths: Command['paths'], parseContext: ParseContext): Command {
  const options = new Options();
  applyAll(given, options, parseContext);
  const { server, sender } = options.asGiven;
  if (sender && !server) throw new UsageError('--sender is only for use with --server');
  options.listOnly = !server && paths.length === 1 && options.batch?.mode !== 'read';
  resolve(options, parseContext.env);
  return { options: derive(options), given, paths };
}

/** The receiver of a local copy stands for a server: it has the client's settings, less the one-sided, and obeys -M. */
export function receivingSettings(
  settings: Settings,
  { given, paths }: Omit<Command, 'options'>,
  parseContext: ParseContext,
): Settings {
  const { remoteOptions, charset, asGiven, batch } = settings;
  const withoutOneSided = (): Partial<Options> => ({
    logFile: undefined,
    logFileFormat: undefined,
    remoteOptions: [],
    batch: batch?.mode === 'write' ? undefined : batch,
    chmod: undefined,
    mungeLinks: false,
  });
  const told = [...(charset === undefined ? [] : [`--iconv=${asGiven.iconv?.split(',').at(-1)}`]), ...remoteOptions];
  if (told.length === 0) return derive(settings, withoutOneSided());
  // What a word means depends on the others, so it is found as the difference that it makes to them.
  const read = (words: readonly ByteString[]) => {
    const set = (options: Options) => Object.assign(options, withoutOneSided());
    const reset = { option: { names: [], set }, name: '', negated: false, value: undefined };
    return commandOf([...given, reset, ...splitWords(words, OPTIONS).given], paths, parseContext).options;
  };
  const untold = read([]);
  const changes = Object.entries(read(told)).filter(
    ([key, value]) => !isDeepStrictEqual(value, untold[key as keyof Settings]),
  );
  return derive(settings, { ...withoutOneSided(), ...Object.fromEntries(changes) });
}
