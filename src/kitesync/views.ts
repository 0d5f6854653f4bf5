// --json, --bar, --why and --snapshots.
import { Exit, type SyncError } from '../engine/core/errors.ts';
import type { EventSink } from '../engine/core/events.ts';
import type { Environment } from '../engine/options/option.ts';
import type { Command } from '../engine/options/parse.ts';
import type { Settings } from '../engine/options/settings.ts';
import { Bar } from '../engine/report/bar.ts';
import { publicEvents } from '../engine/report/events.ts';
import { jsonLine } from '../engine/report/json.ts';
import { EXIT_TEXTS } from '../engine/report/notices.ts';
import type { Screen } from '../engine/report/screen.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import type { Result } from '../engine/session/runtime.ts';
import { snapshotTable } from './snapshot-table.ts';

/** What shows a transfer besides rsync's text, or in its place. */
export interface View {
  /** Where rsync's text goes. */
  readonly screen: Screen;
  readonly handle?: EventSink;
  /** May give the command an exit code that is not a transfer's. */
  finish?(result: Result): unknown;
  abort?(error: SyncError): void;
}

export function viewFor({ options, paths }: Command, env: Environment, terminal: Terminal): View {
  const view = transferView(options, env, terminal);
  return options.listsSnapshots ? { ...view, ...snapshotTable(paths[0] ?? '', options, terminal) } : view;
}

function transferView(settings: Settings, env: Environment, terminal: Terminal): View {
  if (settings.bar) {
    const bar = new Bar(terminal, !env.NO_COLOR);
    return {
      screen: bar,
      handle: bar.handle,
      finish: ({ statistics, exitCode }) => bar.finish(statistics.totalSize, exitCode === Exit.ok),
    };
  }
  const screen: Screen = { write: (tone, text) => tone !== 'info' && tone !== 'meter' && terminal.write(tone, text) };
  const print = <Event extends { readonly type: string }>(event: Event) => terminal.print(jsonLine(event));
  const { dryRun, json, why } = settings;
  let hasErred = false;
  const handle = publicEvents(settings, (event) => {
    hasErred ||= event.type === 'error';
    if (why === undefined || event.type === 'error' || event.type === 'warning') print(event);
  });
  return {
    screen,
    handle: json ? handle : undefined,
    finish({ exitCode, statistics, verdict }) {
      if (verdict && json) print(verdict);
      else if (verdict) terminal.write('info', `${verdict.path} would be ${verdict.verdict}: ${verdict.reason}\n`);
      if (json && !hasErred && exitCode !== Exit.ok && exitCode !== Exit.vanished)
        print({ type: 'error', message: EXIT_TEXTS[exitCode] ?? 'unexplained error' });
      if (json) print({ type: 'finish', exitCode, dryRun, statistics });
    },
    abort({ exitCode, message }) {
      if (json) print({ type: 'error', message: message || EXIT_TEXTS[exitCode] });
      if (json) print({ type: 'finish', exitCode, dryRun });
    },
  };
}
