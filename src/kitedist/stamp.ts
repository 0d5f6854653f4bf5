import { statSync, utimesSync } from 'node:fs';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { isDirectory } from '../engine/core/mode.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { reasonOf } from '../engine/sys/errno.ts';
import { Actions } from './actions.ts';
import type { HostReport } from './host-report.ts';
import type { KitedistSettings } from './options.ts';
import type { WrittenFile } from './pending-commands.ts';
import { optionsOf, placementOf, type Selected } from './selection.ts';
import { SourceList } from './source-list.ts';
import { notify, SpecialCommands } from './special-commands.ts';
import { RsyncTransport } from './transports/rsync.ts';
import { HostShell } from './transports/shell.ts';

const HERE = { shown: 'localhost', user: undefined, name: 'localhost', skipsNfsCheck: false };

/** A `::` entry: tells of the files that are newer than its stamp, runs its commands here, and touches the stamp. */
export async function compareDates(
  { entry, sources, only }: Selected,
  stamp: ByteString,
  settings: KitedistSettings,
  runtime: Runtime,
  report: HostReport,
): Promise<void> {
  const options = new Set(entry.installs.flatMap((install) => [...optionsOf(install, settings)])).add('ignlnks');
  const isPartial = only !== undefined || sources.length < entry.sources.length;
  const verify = options.has('verify');
  // A file that changes from here on is news for the next run.
  const startedAt = new Date();
  let since: number;
  try {
    since = statSync(toBuffer(stamp)).mtimeMs;
  } catch (error) {
    return report.say('nerror', `LOCAL ERROR: ${stamp}: cannot stat: ${reasonOf(error)}`);
  }
  const written: WrittenFile[] = [];
  for (const source of sources) {
    const placements = [placementOf(source, '.')];
    const list = await SourceList.scan({ entry, options, only, shared: [], placements }, runtime);
    list.close();
    for (const [level, text] of list.remarks) report.say(level, text);
    for (const { entry: file, local } of list.byPath.values()) {
      if (isDirectory(file.mode) || file.mtime * 1000 + file.mtimeNanos / 1e6 <= since) continue;
      report.say('change', `${local}: file is newer`);
      report.count('update', local, verify);
      written.push({ local, remote: local });
    }
  }
  const here = new RsyncTransport(new HostShell(HERE, [], runtime, settings.timeout), undefined, report.say);
  const actions = new Actions(here, { hostName: HERE.name, report, settings, runtime }, verify);
  const commands = new SpecialCommands(entry, actions, options.has('quiet'));
  await commands.afterFiles(written);
  if (written.length > 0) await commands.afterEntry(written);
  if (report.mail.length > 0 && entry.notify.length > 0)
    await actions.here(() => notify(entry.notify, undefined, report.mail, actions));
  // After a failure the same files are news again, and so are those that an operand has left out.
  if (report.errors === 0 && !isPartial) await actions.here(() => utimesSync(toBuffer(stamp), startedAt, startedAt));
}
