import type { ByteString } from '../engine/core/bytes.ts';
import { isDirectory, PERMISSION_BITS } from '../engine/core/mode.ts';
import { shellQuote } from '../engine/core/text.ts';
import type { Accounts } from '../engine/storage/storage.ts';
import type { Tally } from './host-report.ts';
import type { Orders } from './options.ts';
import { choose, isSelective, relevant } from './policy.ts';
import type { Release } from './release.ts';
import type { Written } from './special-commands.ts';
import {
  ask,
  type Delivery,
  type Difference,
  quotePath,
  remotePath,
  type Survey,
  type Way,
} from './transports/transport.ts';

const isDirectoryFix = ({ stock, isAbsent }: Difference) => !isAbsent && isDirectory(stock.entry.mode);

/** Brings one delivery to one host, and tells of it in rdist's words. */
export class Courier {
  constructor(
    private readonly way: Way,
    private readonly hostName: ByteString,
    private readonly tally: Tally,
    private readonly orders: Orders,
    private readonly accounts: Accounts,
  ) {}

  /** Gives the files that were written; undefined if nothing at all differed. With `release`, they go to its stage. */
  async deliver(delivery: Delivery, release: Release | undefined): Promise<Written[] | undefined> {
    const { way, tally, orders } = this;
    const { options } = delivery;
    if (way.sync && !isSelective(options, orders))
      return this.tell(delivery, { differences: relevant(await way.sync(delivery), options), extras: [] });
    const chosen = await choose(await way.survey(delivery), delivery, way, orders, tally.say);
    if (options.has('verify') || chosen.differences.length + chosen.extras.length === 0)
      return this.tell(delivery, chosen);

    await release?.prepare();
    const target = release ? { ...delivery, directory: release.staged } : delivery;
    const extras = await this.remove(target, chosen.extras);
    // The engine sets all of a directory's attributes or none, and here some are to be left.
    const isWaived = options.has('nochkmode') || options.has('nochkowner') || options.has('nochkgroup');
    const fixes = isWaived && way.sync ? chosen.differences.filter(isDirectoryFix) : [];
    const rest = fixes.length > 0 ? chosen.differences.filter((each) => !isDirectoryFix(each)) : chosen.differences;
    const differences = [
      ...(await this.fixDirectories(target, fixes)),
      ...(rest.length > 0 ? await way.apply(target, rest) : []),
    ];
    return this.tell(delivery, { differences, extras });
  }

  private tell({ options, directory }: Delivery, { differences, extras }: Survey): Written[] | undefined {
    const { tally, hostName } = this;
    const verify = options.has('verify');
    const missing = new Set<ByteString>();
    const written: Written[] = [];
    for (const path of extras) {
      tally.count('remove', remotePath(directory, path), verify);
      if (verify) tally.say('change', `${hostName}: ${remotePath(directory, path)}: need to remove`);
    }
    for (const difference of differences) {
      const { stock, isAbsent } = difference;
      const remote = remotePath(directory, stock.path);
      const isImplied = verify && stock.path !== '.' && missing.has(stock.entry.parent || '.');
      if (isAbsent) missing.add(stock.path);
      if (isImplied) continue;
      tally.count(isAbsent ? 'install' : 'update', remote, verify);
      if (!isDirectory(stock.entry.mode)) written.push({ local: stock.local, remote });
      if (isDirectoryFix(difference)) {
        for (const fix of verify ? this.fixesOf(difference, options) : [])
          tally.say('change', `${hostName}: ${remote}: need to ${fix.replace(' ', ' to ')}`);
      } else if (verify) tally.say('change', `${stock.local}: need to ${isAbsent ? 'install' : 'update'}`);
      else if (!options.has('quiet')) tally.say('change', `${stock.local}: ${isAbsent ? 'installing' : 'updating'}`);
    }
    return differences.length + extras.length > 0 ? written : undefined;
  }

  /** Each is a command and its first argument. */
  private fixesOf({ stock: { entry }, mode, owner, group }: Difference, options: Delivery['options']): ByteString[] {
    const { accounts } = this;
    const user = (!options.has('numchkowner') && accounts.userName(entry.uid)) || `${entry.uid}`;
    const team = (!options.has('numchkgroup') && accounts.groupName(entry.gid)) || `${entry.gid}`;
    const fixes = [
      owner && `chown ${shellQuote(user)}`,
      group && `chgrp ${shellQuote(team)}`,
      mode && `chmod ${(entry.mode & PERMISSION_BITS).toString(8)}`,
    ];
    return fixes.filter((fix) => fix !== false);
  }

  private async fixDirectories(
    { directory, options }: Delivery,
    differences: readonly Difference[],
  ): Promise<Difference[]> {
    const jobs = differences.map((difference) => ({
      path: remotePath(directory, difference.stock.path),
      fixes: this.fixesOf(difference, options),
    }));
    const faults = await ask(
      this.way,
      jobs.map(({ path, fixes }) => fixes.map((fix) => `${fix} ${quotePath(path)}`).join(' && ')),
    );
    for (const [index, { path, fixes }] of jobs.entries()) {
      if (faults[index]) this.tally.say('nerror', `${this.hostName}: REMOTE ERROR: ${faults[index]}`);
      else for (const fix of fixes) this.tally.say('notice', `${this.hostName}: ${path}: ${fix.replace(' ', ' to ')}`);
    }
    return differences.filter((_, index) => !faults[index]);
  }

  /** Gives those that are gone. */
  private async remove({ directory }: Delivery, extras: readonly ByteString[]): Promise<ByteString[]> {
    const paths = extras.map((path) => remotePath(directory, path));
    const faults = await ask(
      this.way,
      paths.map((path) => `rm -rf ${quotePath(path)}`),
    );
    for (const [index, path] of paths.entries()) {
      if (faults[index]) this.tally.say('nerror', `${this.hostName}: REMOTE ERROR: ${faults[index]}`);
      else this.tally.say('change', `${this.hostName}: ${path}: removed`);
    }
    return extras.filter((_, index) => !faults[index]);
  }
}
