import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { DistOptions } from '../dist-options.ts';
import type { Inventory, Stock } from '../source-list.ts';

/** A batch, on its way to one directory of one host. */
export interface Delivery {
  readonly inventory: Inventory;
  readonly directory: ByteString;
  readonly options: DistOptions;
}

/** How a host's copy of one source differs. */
export interface Difference {
  readonly stock: Stock;
  /** It is missing, or is of another type. */
  readonly isAbsent: boolean;
  /** Its size or time, under `compare` its bytes, or a link's target. */
  readonly content: boolean;
  readonly mode: boolean;
  readonly owner: boolean;
  readonly group: boolean;
  /** Only under `younger`. */
  readonly isNewer?: boolean;
}

export interface Survey {
  readonly differences: Difference[];
  /** Under `remove`: the paths that the source does not have. What is inside one may be listed too. */
  readonly extras: ByteString[];
}

export interface ShellResult {
  readonly status: number;
  readonly lines: ByteString[];
}

/** A way to reach a host. A failure that concerns one file is said, not thrown. */
export interface Way {
  /** The longest script that `run` can take without writing anything on the host. */
  readonly maxScript: number;
  /** Changes nothing. */
  survey(delivery: Delivery): Promise<Survey>;
  /** Sends these, and never in place of a directory that is not empty. Gives those that arrived. */
  apply(delivery: Delivery, differences: readonly Difference[]): Promise<Difference[]>;
  /** Both at once, where every difference is to be put right. */
  sync?(delivery: Delivery): Promise<Difference[]>;
  /** Runs a script in `sh`, in the login's home. Its output and its errors come back together. */
  run(script: ByteString): Promise<ShellResult>;
  close(): Promise<void>;
}

export const absent = (stock: Stock): Difference => ({
  stock,
  isAbsent: true,
  content: false,
  mode: false,
  owner: false,
  group: false,
});

export function remotePath(directory: ByteString, path: ByteString): ByteString {
  return path === '.' ? directory : joinPath(directory === '.' ? '' : directory, path);
}

/** A remote path for a shell, which may expand a leading `~` and nothing else. */
export function quotePath(path: ByteString): ByteString {
  const [, tilde, rest = ''] = /^(~[\w.-]*)(?:\/(.*))?$/s.exec(path) ?? [];
  if (tilde) return rest === '' ? tilde : `${tilde}/${shellQuote(rest)}`;
  return shellQuote(path.startsWith('/') ? path : `./${path}`);
}

const MARK = /kitedist-answer (\d+) (.*)$/s;

/** Runs each command, in as few scripts as fit, and gives the last line that it printed. */
export async function ask(way: Way, commands: readonly ByteString[]): Promise<ByteString[]> {
  const answers = commands.map(() => '');
  const scripts: ByteString[] = [];
  for (const [index, command] of commands.entries()) {
    const piece = `printf 'kitedist-answer ${index} %s\\n' "$({ ${command}; } 2>&1 | sed -n '$p')";`;
    const last = scripts.at(-1);
    if (last !== undefined && last.length + piece.length <= way.maxScript) scripts[scripts.length - 1] = last + piece;
    else scripts.push(piece);
  }
  let count = 0;
  for (const script of scripts) {
    for (const line of (await way.run(script)).lines) {
      const [, index, answer = ''] = MARK.exec(line) ?? [];
      if (Number(index) === count && count < answers.length) answers[count++] = answer;
    }
  }
  // Silence must never pass for "no".
  if (count < answers.length) throw new SyncError(Exit.protocol, "the host's shell did not answer a question");
  return answers;
}
