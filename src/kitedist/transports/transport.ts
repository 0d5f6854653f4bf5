import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { joinPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Accounts } from '../../engine/storage/storage.ts';
import type { DistOptions } from '../dist-options.ts';
import type { SourceFile, SourceList } from '../source-list.ts';

/** A group, bound for one directory of one host. */
export interface Target {
  readonly list: SourceList;
  readonly directory: ByteString;
  readonly options: DistOptions;
  /** The files whose size and time prove nothing, so that their content is compared. */
  readonly doubted: readonly SourceFile[];
  /** The files whose attributes are compared and carried, and which kinds: `A` for ACLs, and `X` for the others. */
  readonly attributes: ReadonlyMap<SourceFile, string>;
  /** Names the owners and groups for this host, in place of our own database. */
  readonly accounts?: Accounts;
}

/** How a host's copy of one source differs. */
export interface Difference {
  readonly source: SourceFile;
  /** It is missing, or is of another type. */
  readonly isAbsent?: boolean | undefined;
  /** Its size or time, its bytes if they were compared, or a link's target. */
  readonly content?: boolean | undefined;
  readonly mode?: boolean | undefined;
  readonly owner?: boolean | undefined;
  readonly group?: boolean | undefined;
  /** Its ACLs or extended attributes. */
  readonly attributes?: boolean | undefined;
  /** Only under `younger`. */
  readonly isNewer?: boolean;
}

export interface Comparison {
  readonly differences: Difference[];
  /** Under `remove`: the paths that the source does not have. What is inside one may be listed too. */
  readonly extras: ByteString[];
}

export interface ShellResult {
  readonly status: number;
  readonly lines: ByteString[];
}

/** How a host is reached. A failure that concerns one file is said, not thrown. */
export interface Transport {
  /** The longest script that `run` can take without writing anything on the host. */
  readonly maxScript: number;
  readonly carriesAttributes: boolean;
  /** Changes nothing. */
  compare(target: Target): Promise<Comparison>;
  /** Sends these, and never in place of a directory that is not empty. Gives those that arrived. */
  apply(target: Target, differences: readonly Difference[]): Promise<Difference[]>;
  /** Both at once, where every difference is to be put right. */
  sync?(target: Target): Promise<Difference[]>;
  /** Runs a script in `sh`, in the login's home. Its output and its errors come back together. */
  run(script: ByteString): Promise<ShellResult>;
  close(): Promise<void>;
}

export const absent = (source: SourceFile): Difference => ({ source, isAbsent: true });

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
export async function ask(transport: Transport, commands: readonly ByteString[]): Promise<ByteString[]> {
  const answers = commands.map(() => '');
  const pieces = commands.map(
    (command, index) => `printf 'kitedist-answer ${index} %s\\n' "$({ ${command}; } 2>&1 | sed -n '$p')";`,
  );
  let count = 0;
  for (const batch of inBatches(pieces, transport.maxScript)) {
    for (const line of (await transport.run(batch.join(' '))).lines) {
      const [, index, answer = ''] = MARK.exec(line) ?? [];
      if (Number(index) === count && count < answers.length) answers[count++] = answer;
    }
  }
  // Silence must never pass for "no".
  if (count < answers.length) throw new SyncError(Exit.protocol, "the host's shell did not answer a question");
  return answers;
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
