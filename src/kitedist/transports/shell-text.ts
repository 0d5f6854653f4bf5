// What is written for a host's shell, whichever way the host is reached.
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { shellQuote } from '../../engine/core/text.ts';

export interface ShellResult {
  readonly status: number;
  readonly lines: ByteString[];
}

export interface Shell {
  /** The longest script that `run` can take without writing anything on the host. */
  readonly maxScript: number;
  /** Runs a script in `sh`, in the login's home. Its output and its errors come back together. */
  run(script: ByteString): Promise<ShellResult>;
}

/** A remote path for a shell, which may expand a leading `~` and nothing else. */
export function quotePath(path: ByteString): ByteString {
  const [, tilde, rest = ''] = /^(~[\w.-]*)(?:\/(.*))?$/s.exec(path) ?? [];
  if (tilde) return rest === '' ? tilde : `${tilde}/${shellQuote(rest)}`;
  return shellQuote(path.startsWith('/') ? path : `./${path}`);
}

const MARK = /kitedist-answer (\d+) (.*)$/s;

/** Groups texts in their order, so that each group, with a blank after each text, has at most `limit` bytes if it can. */
export function inBatches(texts: readonly ByteString[], limit: number): ByteString[][] {
  const batches: ByteString[][] = [];
  let room = 0;
  for (const text of texts) {
    if (text.length >= room) {
      batches.push([]);
      room = limit;
    }
    batches.at(-1)?.push(text);
    room -= text.length + 1;
  }
  return batches;
}

/** Runs each command, in as few scripts as fit, and gives the last line that it printed. */
export async function ask(shell: Shell, commands: readonly ByteString[]): Promise<ByteString[]> {
  const answers = commands.map(() => '');
  const pieces = commands.map(
    (command, index) => `printf 'kitedist-answer ${index} %s\\n' "$({ ${command}; } 2>&1 | sed -n '$p')";`,
  );
  let count = 0;
  for (const batch of inBatches(pieces, shell.maxScript)) {
    for (const line of (await shell.run(batch.join(' '))).lines) {
      const [, index, answer = ''] = MARK.exec(line) ?? [];
      if (Number(index) === count && count < answers.length) answers[count++] = answer;
    }
  }
  // Silence must never pass for "no".
  if (count < answers.length) throw new SyncError(Exit.protocol, "the host's shell did not answer a question");
  return answers;
}

/** The items whose command prints anything. */
export async function which<T>(shell: Shell, items: readonly T[], commandOf: (item: T) => ByteString): Promise<T[]> {
  const answers = await ask(shell, items.map(commandOf));
  return items.filter((_, index) => answers[index] !== '');
}

/** Linux runs no program whose environment has a longer value. */
const MAX_EXPORTED = 128 * 1024 - 64;

export const isExportable = (word: ByteString): boolean => word.length < MAX_EXPORTED;

export const FILES_TOO_LONG =
  'Warning: FILES is too long for the environment, so only the command\'s own shell has it; pass it on as: printf %s "$FILES" | PROGRAM';

/** Shell text that sets variables to these words of the shell, and exports each that is short enough. */
export function exported(variables: Record<string, ByteString>): ByteString {
  const lines = Object.entries(variables).map(
    ([name, value]) => `${name}=${value};${isExportable(value) ? `export ${name};` : ''}`,
  );
  return lines.join('');
}
