import { statSync, utimesSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { isDirectory } from '../engine/core/mode.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import type { Tally } from './host-report.ts';
import type { Orders } from './options.ts';
import { optionsOf, placementOf, type Selected } from './selection.ts';
import { Inventory } from './source-list.ts';
import { Commands, notify, type Written } from './special-commands.ts';
import { HostShell } from './transports/shell.ts';

const HERE = { shown: 'localhost', user: undefined, name: 'localhost', skipsNfsCheck: false };

/** A `::` entry: tells of the files that are newer than its stamp, runs its commands here, and touches the stamp. */
export async function compareDates(
  { entry, sources }: Selected,
  stamp: ByteString,
  orders: Orders,
  runtime: Runtime,
  tally: Tally,
): Promise<void> {
  const options = new Set([
    ...entry.installs.flatMap((install) => [...optionsOf(install, orders)]),
    'ignlnks' as const,
  ]);
  const verify = options.has('verify');
  // A file that changes from here on is news for the next run.
  const startedAt = new Date();
  let since: number;
  try {
    since = statSync(toBuffer(stamp)).mtimeMs;
  } catch (error) {
    return tally.say('nerror', `LOCAL ERROR: ${stamp}: cannot stat: ${reasonOf(error)}`);
  }
  const written: Written[] = [];
  for (const source of sources) {
    const inventory = await Inventory.scan({ entry, options, placements: [placementOf(source, '.')] }, runtime);
    inventory.close();
    for (const [level, text] of inventory.remarks) tally.say(level, text);
    for (const { entry: file, local } of inventory.byPath.values()) {
      if (isDirectory(file.mode) || file.mtime * 1000 + file.mtimeNanos / 1e6 <= since) continue;
      tally.say('change', `${local}: file is newer`);
      tally.count('update', local, verify);
      written.push({ local, remote: local });
    }
  }
  const commands = new Commands(
    entry,
    verify ? undefined : new HostShell(HERE, [], runtime, orders.timeout, false),
    tally.say,
  );
  await commands.afterFiles(written);
  if (written.length > 0) await commands.afterEntry(written);
  if (verify) return;
  if (tally.mail.length > 0 && entry.notify.length > 0)
    await notify(entry.notify, undefined, tally.mail, runtime, tally.say);
  // After a failure the same files are news again.
  if (tally.errors === 0) utimesSync(toBuffer(stamp), startedAt, startedAt);
}
