import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory, PERMISSION_BITS } from '../engine/core/mode.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { Actions } from './actions.ts';
import { withDefaultOwners } from './default-owners.ts';
import type { WrittenFile } from './pending-commands.ts';
import { choose, isSelective, relevant } from './policy.ts';
import type { HostData } from './releases/host-data.ts';
import { inBatches, quotePath } from './transports/shell-text.ts';
import { type Comparison, type Difference, remotePath, type Target } from './transports/transport.ts';

/** Bytes for one command line, which is well within what any system takes. */
const MAX_ARGUMENTS = 32 * 1024;

const isDirectoryFix = ({ source, isAbsent }: Difference) => !isAbsent && isDirectory(source.entry.mode);

export const isEmpty = ({ differences, extras }: Comparison): boolean => differences.length + extras.length === 0;

/** Under `updateperm` a file whose content stays does not count as written. */
export function writtenFiles({ directory, options }: Target, { differences }: Comparison): WrittenFile[] {
  return differences
    .filter(
      ({ source, isAbsent, content }) =>
        !isDirectory(source.entry.mode) && (isAbsent || content || !options.has('updateperm')),
    )
    .map(({ source }) => ({ local: source.local, remote: remotePath(directory, source.path) }));
}

/** Updates one directory of one host, and tells of it in rdist's words. */
export class Updater {
  constructor(
    private target: Target,
    private readonly actions: Actions,
  ) {}

  /** Compares and applies in one pass. Undefined where that cannot be done. */
  async sync(): Promise<Comparison | undefined> {
    const { actions, target } = this;
    const needsCloserLook = target.attributes.size + target.doubted.length > 0;
    if (!actions.canSync || needsCloserLook || isSelective(target.options, actions.visit.settings)) return undefined;
    return this.tell({ differences: relevant(await actions.sync(target), target.options), extras: [] });
  }

  /** What is to be put right. */
  async compare(hostsOwn?: HostData): Promise<Comparison> {
    const { actions } = this;
    this.target = await withDefaultOwners(this.target, actions);
    const found = await actions.compare(this.target);
    return choose(hostsOwn?.spare(found) ?? found, this.target, actions);
  }

  /** Puts it right in `directory`, which may be a staged release. Gives what was done, or in a dry run would be. */
  async apply(chosen: Comparison, directory: ByteString): Promise<Comparison> {
    const { actions } = this;
    if (actions.isDryRun) return this.tell(chosen);
    const options = new Set(this.target.options);
    const isNumbered = options.has('history') && options.delete('savetargets');
    const target = { ...this.target, directory, options };
    const extras = await this.remove(target, chosen.extras);
    // The engine sets all of a directory's attributes or none, and here some are to be left.
    const isWaived = options.has('nochkmode') || options.has('nochkowner') || options.has('nochkgroup');
    const isFix = (each: Difference) => isWaived && actions.canSync && isDirectoryFix(each) && !each.attributes;
    const sent = chosen.differences.filter((each) => !isFix(each));
    const rest = isNumbered ? await this.saveNumbered(target, sent) : sent;
    const differences = [
      ...(await this.fixDirectories(target, chosen.differences.filter(isFix))),
      ...(rest.length > 0 ? await actions.apply(target, rest) : []),
    ];
    return this.tell({ differences, extras });
  }

  /** Keeps each file that is to be replaced as `NAME;001` and so on. Gives the differences that may go ahead. */
  private async saveNumbered({ directory }: Target, differences: readonly Difference[]): Promise<Difference[]> {
    const files = differences.filter(({ source }) => !isDirectory(source.entry.mode));
    const save = 'n=1; while s=$f\\;$(printf %03d $n); test -e "$s"; do n=$((n + 1)); done; ln "$f" "$s"';
    const faults = await this.actions.runEach(
      files.map(({ source }) => `f=${quotePath(remotePath(directory, source.path))}; test ! -f "$f" || { ${save}; }`),
    );
    for (const fault of faults) if (fault) this.actions.tell('nerror', `REMOTE ERROR: ${fault}`);
    const unsaved = new Set(files.filter((_, index) => faults[index]));
    return differences.filter((difference) => !unsaved.has(difference));
  }

  private tell(done: Comparison): Comparison {
    const { report } = this.actions.visit;
    const { differences, extras } = done;
    const { options, directory } = this.target;
    const verify = options.has('verify');
    const missing = new Set<ByteString>();
    for (const path of extras) {
      report.count('remove', remotePath(directory, path), verify);
      if (verify) this.actions.tell('change', `${remotePath(directory, path)}: need to remove`);
    }
    for (const difference of differences) {
      const { source, isAbsent } = difference;
      const remote = remotePath(directory, source.path);
      const isImplied = verify && source.path !== '.' && missing.has(source.entry.parent || '.');
      if (isAbsent) missing.add(source.path);
      if (isImplied) continue;
      report.count(isAbsent ? 'install' : 'update', remote, verify);
      if (isDirectoryFix(difference) && !difference.attributes) {
        for (const fix of verify ? this.fixesOf(difference, options) : [])
          this.actions.tell('change', `${remote}: need to ${fix.replace(' ', ' to ')}`);
      } else if (verify) report.say('change', `${source.local}: need to ${isAbsent ? 'install' : 'update'}`);
      else if (!options.has('quiet')) report.say('change', `${source.local}: ${isAbsent ? 'installing' : 'updating'}`);
    }
    return done;
  }

  /** Each is a command and its first argument. */
  private fixesOf({ source: { entry }, mode, owner, group }: Difference, options: Target['options']): ByteString[] {
    const accounts = this.target.accounts ?? this.actions.visit.runtime.storage.accounts;
    const user = (!options.has('numchkowner') && accounts.userName(entry.uid)) || `${entry.uid}`;
    const groupName = (!options.has('numchkgroup') && accounts.groupName(entry.gid)) || `${entry.gid}`;
    const fixes = [
      owner && `chown ${shellQuote(user)}`,
      group && `chgrp ${shellQuote(groupName)}`,
      mode && `chmod ${(entry.mode & PERMISSION_BITS).toString(8)}`,
    ];
    return fixes.filter((fix) => typeof fix === 'string');
  }

  private async fixDirectories({ directory, options }: Target, differences: readonly Difference[]) {
    const repairs = differences.map((difference) => ({
      path: remotePath(directory, difference.source.path),
      fixes: this.fixesOf(difference, options),
    }));
    const faults = await this.actions.runEach(
      repairs.map(({ path, fixes }) => fixes.map((fix) => `${fix} ${quotePath(path)}`).join(' && ')),
    );
    for (const [index, { path, fixes }] of repairs.entries()) {
      if (faults[index]) this.actions.tell('nerror', `REMOTE ERROR: ${faults[index]}`);
      else for (const fix of fixes) this.actions.tell('notice', `${path}: ${fix.replace(' ', ' to ')}`);
    }
    return differences.filter((_, index) => !faults[index]);
  }

  /** Gives those that are gone. */
  private async remove({ directory, options }: Target, extras: readonly ByteString[]): Promise<ByteString[]> {
    const paths = extras.map((path) => remotePath(directory, path));
    const words = paths.map(quotePath);
    const batches = inBatches(words, Math.min(MAX_ARGUMENTS, this.actions.maxScript - 100));
    const batchFaults = await this.actions.runEach(batches.map((batch) => `rm -rf ${batch.join(' ')}`));
    // Only after a failure is it worth a process for each, to learn which are left. A staged release is ours to unlock.
    const suspects = batches.filter((_, index) => batchFaults[index]).flat();
    const unlock = options.has('atomic') ? 'find "$p" -type d -exec chmod u+rwx {} \\; 2>/dev/null; ' : '';
    const answers = await this.actions.runEach(suspects.map((word) => `p=${word}; ${unlock}rm -rf "$p"`));
    const faultOf = new Map(suspects.map((word, index) => [word, answers[index]]));
    const faults = words.map((word) => faultOf.get(word));
    for (const [index, path] of paths.entries()) {
      if (faults[index]) this.actions.tell('nerror', `REMOTE ERROR: ${faults[index]}`);
      else this.actions.tell('change', `${path}: removed`);
    }
    return extras.filter((_, index) => !faults[index]);
  }
}
