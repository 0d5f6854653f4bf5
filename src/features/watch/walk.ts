import type { BigIntStats } from 'node:fs';
import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, pathOf } from '../../engine/core/entry.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { isWithin, joinPath, splitPath } from '../../engine/core/path.ts';
import { shownPath } from '../../engine/core/windows.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import { derive } from '../../engine/options/derive.ts';
import { createRun, sourcesOf } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { bestEffort } from '../../engine/storage/error.ts';
import { Io } from '../../engine/storage/io.ts';
import type { Directory, Stat } from '../../engine/storage/storage.ts';
import { Context } from '../../engine/transfer/context.ts';
import { Paths } from '../../engine/transfer/paths.ts';
import { Rules } from '../../engine/transfer/rules.ts';
import type { SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { Scanner } from '../../engine/transfer/sender/scan/scanner.ts';
import { statOf } from './disk.ts';
import type { Scope } from './scope.ts';

/** One directory's entries, as far as the scope has them. */
export interface WalkedList {
  /** The absolute path that the transfer's top stands for. */
  readonly base: ByteString;
  /** Undefined for the top, which is among its own entries. */
  readonly directory: Entry | undefined;
  readonly entries: readonly Entry[];
  /** Undefined if the file has gone, or cannot be looked at just now. */
  stat(entry: Entry): Stat | undefined;
}

/** An entry's path, with the top's empty. */
export const placeOf = (entry: Entry | undefined): ByteString => (!entry || entry.name === '.' ? '' : pathOf(entry));

/** Scans the sources as a transfer would, but sends nothing, and leaves it to the transfer to report what fails. */
export class SourceWalk {
  /** Their bases are absolute. */
  readonly sources: readonly SourceArgument[];
  /** The names of the per-directory rule files that have been looked for. */
  readonly ruleFiles = new Set<ByteString>();

  /** Without those of -C. */
  rules: readonly Rule[] = [];

  /** Throws if a source is missing: that is most often a slip of the hand. */
  constructor(private readonly transfer: Transfer) {
    const anchored = (base: ByteString) => (base.startsWith('/') ? base : joinPath(absolutePath('.'), base));
    const given = sourcesOf(transfer.route.sources, undefined, transfer.end.settings.relative);
    this.sources = given.map((source) => ({ ...source, base: anchored(source.base) }));
    const files = this.sources.map(({ base, parts }) => joinPath(base, parts.join('/')));
    const missing =
      transfer.end.settings.missingArgs === 'error' && files.find((file) => statOf(file, false) === undefined);
    if (missing) throw new SyncError(Exit.partial, `cannot find "${shownPath(missing)}" to watch it`);
  }

  /** The file that a path of the transfer stands for, with symlinks followed, and what `statOf` says of it. */
  locate(path: ByteString): { file: ByteString; stat: BigIntStats | undefined | null } {
    for (const { base, parts } of this.sources) {
      const file = joinPath(base, path);
      const stat = parts.length === 0 || isWithin(path, parts.join('/')) ? statOf(file) : undefined;
      if (stat !== undefined) return { file, stat };
    }
    return { file: path, stat: undefined };
  }

  /** Gives each directory's list after the one that holds it. */
  async *lists(scope: Scope): AsyncGenerator<WalkedList> {
    const { end, cvsRules, signal } = this.transfer;
    const { ruleFiles } = this;
    const partialNames = scope.namesIn;
    const settings = derive(end.settings, {
      hardLinks: true,
      acls: false,
      xattrs: 0,
      copyDevices: false,
      partialNames,
    });
    const paths = new (class extends Paths {
      override readRuleFile(path: ByteString, from?: Directory): Buffer | undefined {
        ruleFiles.add(splitPath(path)[1]);
        return super.readRuleFile(path, from);
      }
    })(end.runtime.storage, settings);
    const context = new Context(
      'sender',
      settings,
      paths,
      createRun(() => {}, signal),
    );
    const rules = new Rules([...this.rules, ...cvsRules], end.ruleEnvironment, paths);
    try {
      // One scan would merge the directories that several bases have, and show only the first.
      for (const base of new Set(this.sources.map((source) => source.base))) {
        const sources = this.sources.filter((source) => source.base === base);
        // One job, since a directory that was read ahead would be read before it is watched.
        const scanner = new Scanner(context.with({ io: new Io() }), {
          sources,
          rules,
          incremental: true,
          local: true,
          omitImplied: false,
        });
        const stat = (entry: Entry) => bestEffort(() => scanner.tree.stat(entry));
        try {
          while (!scanner.finished) {
            const { directory, entries } = await scanner.next();
            yield { base, directory, entries, stat };
          }
        } finally {
          await scanner.close();
        }
      }
    } finally {
      paths.close();
    }
  }
}
