import { isatty } from 'node:tty';
import { helpText } from '../cli/help.ts';
import { processRuntime, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { parseDatabaseConfig } from '../engine/checksum-db/config.ts';
import { Database } from '../engine/checksum-db/database.ts';
import { updateMounts } from '../engine/checksum-db/mounts.ts';
import { SumTables } from '../engine/checksum-db/sum-tables.ts';
import { type ByteString, toBuffer } from '../engine/core/bytes.ts';
import { Exit, UsageError } from '../engine/core/errors.ts';
import { type EventSink, withReason } from '../engine/core/events.ts';
import { UnfitText } from '../engine/core/text-limits.ts';
import { VERSION } from '../engine/core/version.ts';
import { fromWindowsPath } from '../engine/core/windows.ts';
import { derive } from '../engine/options/derive.ts';
import type { Environment } from '../engine/options/option.ts';
import { Options } from '../engine/options/settings.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import { createRun, Setup } from '../engine/session/setup.ts';
import { MANUAL } from './manual.ts';
import { type KitesyncdbOptions, parseOptions } from './options.ts';
import { type SumEvent, SumUpdater } from './sum-updater.ts';

const CONFIG_ADVICE = '--db=CONFIG names a text file with a line such as "dbname: sums.db"';

export const kitesyncdb: Program = { run, failureLines: ({ message }) => [`kitesyncdb: ${message || 'interrupted'}`] };

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const options = parseOptions(words, { env, umask: process.umask() });
  if (options.task) {
    terminal.print(options.task === 'help' ? helpText(MANUAL) : `kitesyncdb (kitesync) ${VERSION}\n`);
    return Exit.ok;
  }
  if (options.config === undefined) throw new UsageError(`no database was given; ${CONFIG_ADVICE}`);
  const controller = new AbortController();
  const end = new Setup(
    derive(new Options(), { dirs: true, recursive: options.recursive }),
    processRuntime(env, controller.signal, false),
  );
  const database = await Database.open(
    parseDatabaseConfig(readConfig(end, options.config), options.config),
    options.init ? 'init' : options.update || (options.clean && !options.dryRun) ? 'write' : 'read',
  );
  const say = (line: ByteString) => options.quiet || terminal.write('info', `${line}\n`);
  const complain: EventSink = (event) => {
    if (event.type === 'problem') terminal.write('error', `kitesyncdb: ${withReason(event.message, event.cause)}\n`);
  };
  try {
    if (options.init) say('made empty tables');
    if (options.mounts) (await updateMounts(database, env)).forEach(say);
    if (options.init || options.mounts) return Exit.ok;
    stopOnSignals(controller);
    const context = end.begin('sender', createRun(complain, controller.signal));
    const tables = await SumTables.open(database, options.lax === true);
    const updater = new SumUpdater(context, tables, options, printer(options, terminal));
    await updater.run(end.rules([]));
    const { failed } = context.outcome;
    if (options.clean && failed) context.warn('nothing is cleaned, since not everything could be read');
    else if (options.clean)
      say(`${options.dryRun ? 'would remove' : 'removed'} the sums of ${await updater.clean()} files`);
    const trouble = troubleOf(updater.counts, options);
    if (trouble) context.warn(trouble);
    return failed || trouble ? Exit.partial : Exit.ok;
  } finally {
    await database.close();
  }
}

function readConfig(end: Setup, path: ByteString): Buffer {
  try {
    return end.readFile(fromWindowsPath(path), 'database configuration');
  } catch (error) {
    // It is often the database itself.
    throw error instanceof UnfitText ? new UsageError(`${error.message}; ${CONFIG_ADVICE}`) : error;
  }
}

function troubleOf({ compared, damaged }: SumUpdater['counts'], { check }: KitesyncdbOptions): ByteString | undefined {
  if (damaged > 0)
    return `${damaged === 1 ? '1 file is' : `${damaged} files are`} damaged; restore the content, or keep it with --accept`;
  return check && compared === 0
    ? 'nothing was checked: no file had a sum that should still hold; check again after a run has stored some'
    : undefined;
}

function printer({ output }: KitesyncdbOptions, terminal: Terminal): (event: SumEvent) => void {
  const shows = (letters: string) => [...letters].some((letter) => output.includes(letter));
  const isForMd5sum = shows('s') && !isatty(1);
  return (event) => {
    if (event.type === 'directory')
      return shows('d') ? terminal.write('info', `... ${event.path.replace(/\/*$/, '/')} ...\n`) : undefined;
    const { path, marks, sums } = event;
    if (!shows(marks.join('').trim() === '' ? 'u' : 'nsiu')) return;
    const fields = [
      ...(shows('i') ? marks : []),
      ...(shows('s') ? [...sums.map((sum) => toBuffer(sum).toString('hex')), ''] : []),
    ];
    if (!isForMd5sum) return terminal.write('info', `${[...fields, path].join(' ')}\n`);
    // md5sum -c takes a name's bytes as they are, but for these, and is warned of them by a leading backslash.
    const name = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
    terminal.print(`${name === path ? '' : '\\'}${[...fields, name].join(' ')}\n`);
  };
}
