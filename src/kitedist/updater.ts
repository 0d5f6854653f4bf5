import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory, PERMISSION_BITS } from '../engine/core/mode.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import type { HostReport } from './host-report.ts';
import type { KitedistSettings } from './options.ts';
import { choose, isSelective, relevant } from './policy.ts';
import type { AtomicInstall } from './release.ts';
import type { WrittenFile } from './special-commands.ts';
import {
  ask,
  type Comparison,
  type Difference,
  quotePath,
  remotePath,
  type Target,
  type Transport,
} from './transports/transport.ts';

const isDirectoryFix = ({ source, isAbsent }: Difference) => !isAbsent && isDirectory(source.entry.mode);

/** Updates one directory of one host, and tells of it in rdist's words. */
export class Updater {
  constructor(
    private readonly transport: Transport,
    private readonly hostName: ByteString,
    private readonly report: HostReport,
    private readonly settings: KitedistSettings,
    private readonly accounts: Accounts,
  ) {}

  /** Gives the files that were written; undefined if nothing at all differed. With `release`, they go to its stage. */
  async update(target: Target, release: AtomicInstall | undefined): Promise<WrittenFile[] | undefined> {
    const { transport, report, settings } = this;
    const { options } = target;
    if (transport.sync && !isSelective(options, settings))
      return this.tell(target, { differences: relevant(await transport.sync(target), options), extras: [] });
    const chosen = await choose(await transport.compare(target), target, transport, settings, report.say);
    if (options.has('verify') || chosen.differences.length + chosen.extras.length === 0)
      return this.tell(target, chosen);

    await release?.prepare();
    const staged = release ? { ...target, directory: release.staged } : target;
    const extras = await this.remove(staged, chosen.extras);
    // The engine sets all of a directory's attributes or none, and here some are to be left.
    const isWaived = options.has('nochkmode') || options.has('nochkowner') || options.has('nochkgroup');
    const fixes = isWaived && transport.sync ? chosen.differences.filter(isDirectoryFix) : [];
    const rest = fixes.length > 0 ? chosen.differences.filter((each) => !isDirectoryFix(each)) : chosen.differences;
    const differences = [
      ...(await this.fixDirectories(staged, fixes)),
      ...(rest.length > 0 ? await transport.apply(staged, rest) : []),
    ];
    return this.tell(target, { differences, extras });
  }

  private tell({ options, directory }: Target, { differences, extras }: Comparison): WrittenFile[] | undefined {
    const { report, hostName } = this;
    const verify = options.has('verify');
    const missing = new Set<ByteString>();
    const written: WrittenFile[] = [];
    for (const path of extras) {
      report.count('remove', remotePath(directory, path), verify);
      if (verify) report.say('change', `${hostName}: ${remotePath(directory, path)}: need to remove`);
    }
    for (const difference of differences) {
      const { source, isAbsent } = difference;
      const remote = remotePath(directory, source.path);
      const isImplied = verify && source.path !== '.' && missing.has(source.entry.parent || '.');
      if (isAbsent) missing.add(source.path);
      if (isImplied) continue;
      report.count(isAbsent ? 'install' : 'update', remote, verify);
      if (!isDirectory(source.entry.mode)) written.push({ local: source.local, remote });
      if (isDirectoryFix(difference)) {
        for (const fix of verify ? this.fixesOf(difference, options) : [])
          report.say('change', `${hostName}: ${remote}: need to ${fix.replace(' ', ' to ')}`);
      } else if (verify) report.say('change', `${source.local}: need to ${isAbsent ? 'install' : 'update'}`);
      else if (!options.has('quiet')) report.say('change', `${source.local}: ${isAbsent ? 'installing' : 'updating'}`);
    }
    return differences.length + extras.length > 0 ? written : undefined;
  }

  /** Each is a command and its first argument. */
  private fixesOf({ source: { entry }, mode, owner, group }: Difference, options: Target['options']): ByteString[] {
    const { accounts } = this;
    const user = (!options.has('numchkowner') && accounts.userName(entry.uid)) || `${entry.uid}`;
    const groupName = (!options.has('numchkgroup') && accounts.groupName(entry.gid)) || `${entry.gid}`;
    const fixes = [
      owner && `chown ${shellQuote(user)}`,
      group && `chgrp ${shellQuote(groupName)}`,
      mode && `chmod ${(entry.mode & PERMISSION_BITS).toString(8)}`,
    ];
    return fixes.filter((fix) => typeof fix === 'string');
  }

  private async fixDirectories(
    { directory, options }: Target,
    differences: readonly Difference[],
  ): Promise<Difference[]> {
    const repairs = differences.map((difference) => ({
      path: remotePath(directory, difference.source.path),
      fixes: this.fixesOf(difference, options),
    }));
    const faults = await ask(
      this.transport,
      repairs.map(({ path, fixes }) => fixes.map((fix) => `${fix} ${quotePath(path)}`).join(' && ')),
    );
    for (const [index, { path, fixes }] of repairs.entries()) {
      if (faults[index]) this.report.say('nerror', `${this.hostName}: REMOTE ERROR: ${faults[index]}`);
      else for (const fix of fixes) this.report.say('notice', `${this.hostName}: ${path}: ${fix.replace(' ', ' to ')}`);
    }
    return differences.filter((_, index) => !faults[index]);
  }

  /** Gives those that are gone. */
  private async remove({ directory }: Target, extras: readonly ByteString[]): Promise<ByteString[]> {
    const paths = extras.map((path) => remotePath(directory, path));
    const commands = paths.map((path) => `rm -rf ${quotePath(path)}`);
    const faults = await ask(this.transport, commands);
    for (const [index, path] of paths.entries()) {
      if (faults[index]) this.report.say('nerror', `${this.hostName}: REMOTE ERROR: ${faults[index]}`);
      else this.report.say('change', `${this.hostName}: ${path}: removed`);
    }
    return extras.filter((_, index) => !faults[index]);
  }
}
