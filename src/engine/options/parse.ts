import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { type Choices, createChoices } from './choices.ts';
import type { Circumstances } from './option.ts';
import { resolve } from './resolve.ts';
import { OPTIONS } from './table.ts';
import { applyAll, type Given, splitWords } from './words.ts';

/** A command line, read and checked. */
export interface Command {
  readonly choices: Choices;
  readonly given: readonly Given<Choices>[];
  readonly paths: readonly ByteString[];
}

/** Options that only ever concern the end that they are given to. A local copy's other end goes without them. */
const ONE_SIDED = ['log-file', 'log-file-format', 'remote-option', 'write-batch', 'chmod', 'munge-links'];

export function parseCommand(words: readonly ByteString[], circumstances: Circumstances): Command {
  const { given, paths } = splitWords(words, OPTIONS, valueCheck(circumstances));
  return commandOf(given, paths, circumstances);
}

/** Refuses the first of the options whose value is wrong. */
export function valueCheck(circumstances: Circumstances): (given: Command['given']) => void {
  return (given) => applyAll(given, createChoices(), circumstances);
}

export function commandOf(given: Command['given'], paths: Command['paths'], circumstances: Circumstances): Command {
  const choices = createChoices();
  applyAll(given, choices, circumstances);
  const { server, sender } = choices.said;
  if (sender && !server) throw new UsageError('--sender is only for use with --server');
  choices.listOnly = !server && paths.length === 1 && choices.batch?.mode !== 'read';
  resolve(choices, circumstances.env);
  return { choices, given, paths };
}

/** The options of the receiving end of a local copy, which takes the place of a server: -M speaks to it. */
export function receivingChoices({ given, paths, choices }: Command, circumstances: Circumstances): Choices {
  const shared = given.filter(({ option }) => !ONE_SIDED.includes(option.names[0] ?? ''));
  const extra = splitWords(choices.remoteOptions, OPTIONS).given;
  const receiving = commandOf([...shared, ...extra], paths, circumstances).choices;
  if (choices.charset !== undefined) {
    receiving.said.iconv = choices.said.iconv?.split(',').at(-1);
    resolve(receiving, circumstances.env);
  }
  return receiving;
}
