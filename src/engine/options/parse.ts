import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import type { ParseContext } from './option.ts';
import { createOptions, type Options } from './options.ts';
import { resolve } from './resolve.ts';
import { OPTIONS } from './table.ts';
import { applyAll, type Given, splitWords } from './words.ts';

/** A command line, read and checked. */
export interface Command {
  readonly options: Options;
  readonly given: readonly Given<Options>[];
  readonly paths: readonly ByteString[];
}

/** Options that only ever concern the end that they are given to. A local copy's other end goes without them. */
const ONE_SIDED = ['log-file', 'log-file-format', 'remote-option', 'write-batch', 'chmod', 'munge-links'];

export function parseCommand(words: readonly ByteString[], parseContext: ParseContext): Command {
  const { given, paths } = splitWords(words, OPTIONS, valueCheck(parseContext));
  return commandOf(given, paths, parseContext);
}

/** Refuses the first of the options whose value is wrong. */
export function valueCheck(parseContext: ParseContext): (given: Command['given']) => void {
  return (given) => applyAll(given, createOptions(), parseContext);
}

export function commandOf(given: Command['given'], paths: Command['paths'], parseContext: ParseContext): Command {
  const options = createOptions();
  applyAll(given, options, parseContext);
  const { server, sender } = options.asGiven;
  if (sender && !server) throw new UsageError('--sender is only for use with --server');
  options.listOnly = !server && paths.length === 1 && options.batch?.mode !== 'read';
  resolve(options, parseContext.env);
  return { options, given, paths };
}

/** The options of the receiving end of a local copy, which takes the place of a server: -M speaks to it. */
export function receivingOptions({ given, paths, options }: Command, parseContext: ParseContext): Options {
  const shared = given.filter(({ option }) => !ONE_SIDED.includes(option.names[0] ?? ''));
  const extra = splitWords(options.remoteOptions, OPTIONS).given;
  const receiving = commandOf([...shared, ...extra], paths, parseContext).options;
  if (options.charset !== undefined) {
    receiving.asGiven.iconv = options.asGiven.iconv?.split(',').at(-1);
    resolve(receiving, parseContext.env);
  }
  return receiving;
}
