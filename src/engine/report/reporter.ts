import type { ByteString } from '../core/bytes.ts';
import { Change } from '../core/changes.ts';
import { clock } from '../core/clock.ts';
import { type Entry, pathOf } from '../core/entry.ts';
import { Declined, Exit, type SyncError } from '../core/errors.ts';
import type { EventSink, ItemEvent, Statistics, TransferEvent } from '../core/events.ts';
import { noticeText } from '../core/notices.ts';
import { isDryRun, type Settings } from '../options/settings.ts';
import { arrowOf, type ClientFacts, type FormatScene } from './item-format.ts';
import { ItemLines } from './item-lines.ts';
import { errorLine, exitLine, isShown } from './notices.ts';
import { formatMode, formatNumber, formatTime } from './numbers.ts';
import { previewLines, verifyLine } from './preview.ts';
import { ProgressMeter } from './progress.ts';
import type { Log, Screen, Tone } from './screen.ts';
import { summaryLines } from './summary.ts';
import { trashLine } from './trash.ts';

type EventOf<Type> = Extract<TransferEvent, { type: Type }>;

export interface Outlets {
  readonly screen: Screen;
  readonly log: Log | undefined;
  /** A server leaves items and totals for its client to show. */
  readonly isServer: boolean;
  readonly client?: ClientFacts | undefined;
}

/** Renders a transfer's events as rsync's text, for the screen and for the log. */
export class Reporter {
  private scene: FormatScene | undefined;
  private statistics: Readonly<Statistics> | undefined;
  private readonly screenLines: ItemLines | undefined;
  private readonly logLines: ItemLines | undefined;
  private readonly meter: ProgressMeter | undefined;
  private readonly startedAt = clock();

  constructor(
    private readonly settings: Settings,
    private readonly outlets: Outlets,
  ) {
    const { outFormat, logFileFormat, info, quiet, humanReadable } = settings;
    const { isServer, log } = outlets;
    if (outFormat !== undefined && !isServer) this.screenLines = new ItemLines(outFormat);
    if (log && logFileFormat && !(isServer && settings.dryRun))
      this.logLines = new ItemLines(logFileFormat, isServer ? undefined : settings.itemize > 0, true);
    if (info.progress > 0 && !isServer && !quiet) this.meter = new ProgressMeter(info.progress > 1, humanReadable);
  }

  readonly handle: EventSink = (event) => {
    switch (event.type) {
      case 'agreed':
        this.scene = { settings: this.settings, agreed: event, client: this.outlets.client };
        return;
      case 'started':
        this.statistics = event.statistics;
        return;
      case 'requested':
        return;
      case 'item':
        return this.item(event);
      case 'progress':
        return this.showMeter(this.meter?.line(event));
      case 'list-start':
      case 'list-end':
        return this.fileList(event);
      case 'listed':
        return this.say('info', listingLine(event.entry, this.settings));
      case 'deleted':
        return this.deleted(event);
      case 'notice':
        if (isShown(event.kind, this.settings)) this.say('info', noticeText(event.kind, event.path, event.detail));
        return;
      case 'problem': {
        const { cause, message, side } = event;
        const text = cause ? `rsync: [${side}] ${message}: ${cause.description} (${cause.errno})` : message;
        return this.say(event.severity === 'error' ? 'failure' : 'warning', text);
      }
      case 'peer-text':
        return this.peerText(event);
      case 'filtered':
        return this.settings.debug.filter ? this.say('info', filterLine(event)) : undefined;
      case 'batch':
        return this.say('info', batchLine(event, this.settings));
      case 'snapshot':
        return this.snapshot(event);
      case 'preview':
        for (const line of previewLines(event, this.settings)) this.show('info', line);
        return;
      case 'difference':
      case 'verified':
        return this.say('info', verifyLine(event));
      case 'trash':
      case 'undo': {
        const line = trashLine(event, this.settings);
        return line === undefined ? undefined : this.say('info', line);
      }
      case 'debug':
        return this.say('info', event.message);
    }
  };

  /** For a transfer that ran to its end, with or without errors on the way. */
  finish(statistics: Statistics, exitCode: number, hint?: ByteString): void {
    const { settings, outlets } = this;
    if (settings.info.progress > 1 && !settings.listOnly) this.showMeter(this.meter?.closingLine(statistics));
    const seconds = (clock() - this.startedAt) / 1000;
    const protocol = this.scene?.agreed.protocol ?? settings.protocol;
    const lines = outlets.isServer || !this.scene ? [] : summaryLines(statistics, settings, protocol, seconds);
    for (const line of lines) this.say('info', line);
    const { bytesSent, bytesReceived, totalSize } = statistics;
    if (lines.length === 0)
      outlets.log?.(`sent ${bytesSent} bytes  received ${bytesReceived} bytes  total size ${totalSize}`);
    this.show('warning', hint && hintLine(hint));
    if (exitCode !== Exit.ok) this.end(exitCode);
  }

  /** One line on how far the whole transfer is, whatever the options. */
  showProgress(): void {
    const meter = new ProgressMeter(true, this.settings.humanReadable);
    if (this.statistics) this.showMeter(meter.snapshot(this.statistics, this.startedAt));
  }

  abort(error: SyncError, hint?: ByteString): void {
    const { message, exitCode } = error;
    const isFault = !(error instanceof Declined);
    if (message !== '') this.say('error', isFault ? errorLine(message) : message);
    this.show('warning', hint && hintLine(hint));
    if (isFault) this.end(exitCode);
  }

  say(tone: Tone, line: ByteString): void {
    this.show(tone, line);
    if (line !== '') this.outlets.log?.(line);
  }

  private snapshot({ action, name, state }: EventOf<'snapshot'>): void {
    const { dryRun, info, itemize } = this.settings;
    if (action === 'list') return;
    const verb = { create: 'made', read: 'reading', prune: dryRun ? 'would prune' : 'pruned' }[action];
    if (action === 'create' && state !== 'whole') this.say('warning', `the snapshot is not whole: ${name}`);
    else if (dryRun || info.name || itemize) this.say('info', `${verb} snapshot ${name}`);
    else this.outlets.log?.(`${verb} snapshot ${name}`);
  }

  private end(exitCode: number): void {
    if (this.outlets.isServer) this.outlets.log?.(exitLine(exitCode));
    else this.say('error', exitLine(exitCode));
  }

  private show(tone: Tone, line: ByteString | undefined): void {
    if (line !== undefined && !(tone === 'info' && this.settings.quiet)) this.outlets.screen.write(tone, `${line}\n`);
  }

  private showMeter(text: string | undefined): void {
    if (text !== undefined && !this.settings.quiet) this.outlets.screen.write('meter', text);
  }

  private item(event: ItemEvent): void {
    const { scene, settings, screenLines, outlets } = this;
    if (!scene) return;
    if (event.stage === 'starting' && this.meter) {
      this.meter.beginFile();
      if (screenLines?.isLate && settings.info.progress === 1) this.show('info', pathOf(event.entry));
    }
    const speaksForClient = event.unannounced && outlets.isServer && settings.outFormat !== undefined;
    this.show('info', (speaksForClient ? new ItemLines('%n%L') : screenLines)?.item(event, scene));
    // The log of a dry run has no line that could pass for a file's transfer or deletion.
    if (isDryRun(settings, scene.agreed.side) && event.changes & Change.transfer) return;
    const logged = this.logLines?.item(event, scene);
    if (logged !== undefined) outlets.log?.(logged);
  }

  private deleted({ path, mode, unannounced }: EventOf<'deleted'>): void {
    const { scene, settings, outlets, logLines } = this;
    if (!scene) return;
    if ((settings.info.del || settings.outFormat !== undefined) && (unannounced || !outlets.isServer)) {
      this.show('info', (this.screenLines ?? new ItemLines('')).deletion(path, mode, scene));
    }
    if (logLines && !isDryRun(settings, scene.agreed.side)) outlets.log?.(logLines.deletion(path, mode, scene));
  }

  private fileList(event: EventOf<'list-start' | 'list-end'>): void {
    const { info, dirs } = this.settings;
    const { side, incremental } = event;
    const doing = `${side === 'sender' ? 'building' : 'receiving'} file list`;
    if (event.type === 'list-start') this.outlets.log?.(doing);
    if (info.flist === 0 || !dirs || this.outlets.isServer) return;
    if (event.type === 'list-start') {
      const verb = side === 'sender' ? 'sending' : 'receiving';
      this.showMeter(incremental ? `${verb} incremental file list\n` : `${doing} ... ${info.flist > 1 ? '\n' : ''}`);
    } else if (!incremental) {
      this.showMeter(
        info.flist > 1 ? `${event.entries} file${event.entries === 1 ? '' : 's'} to consider\n` : 'done\n',
      );
    }
  }

  private peerText({ stream, text }: EventOf<'peer-text'>): void {
    const isQuiet = stream === 'output' && this.settings.quiet;
    // A server's own screen leads back to the peer that said this.
    if (stream !== 'log' && !isQuiet && !this.outlets.isServer) {
      for (const line of text.match(/[^\n]*\n|[^\n]+/g) ?? [])
        this.outlets.screen.write(stream === 'error' ? 'error' : 'info', line);
    }
    if (text !== '\n') this.outlets.log?.(text.replace(/\n$/, ''));
  }
}

const hintLine = (hint: ByteString) => `hint: ${hint}`;

function listingLine(entry: Entry, { humanReadable, atimes }: Settings): ByteString {
  const width = humanReadable > 0 ? 14 : 11;
  const times = [entry.mtime, ...(atimes ? [entry.atime] : [])].map(formatTime).join(' ');
  const facts = `${formatMode(entry.mode)} ${formatNumber(entry.size, humanReadable).padStart(width)} ${times}`;
  return `${entry.mode === 0 ? '*missing'.padEnd(facts.length) : facts} ${pathOf(entry)}${arrowOf(entry)}`;
}

function batchLine({ isFull, exitCode, milliseconds, statistics }: EventOf<'batch'>, settings: Settings): ByteString {
  const { filesTransferred, transferredSize } = statistics;
  const files = `${formatNumber(filesTransferred, 1)} file${filesTransferred === 1 ? '' : 's'}`;
  const sent = `${files} sent (${formatNumber(transferredSize, settings.humanReadable)} bytes)`;
  const deletions = Object.values(statistics.deleted).reduce((sum, count) => sum + count);
  const deleted = deletions > 0 ? `, ${formatNumber(deletions, 1)} deleted` : '';
  const remark =
    (exitCode === Exit.ok ? '' : `, with errors (code ${exitCode})`) + (settings.dryRun ? ' (DRY RUN)' : '');
  return `${isFull ? 'full pass' : 'changes'}: ${sent}${deleted} in ${(milliseconds / 1000).toFixed(2)} s${remark}`;
}

/** The line that --debug=filter shows. */
function filterLine({ rule, path, isDirectory, side }: EventOf<'filtered'>): ByteString {
  const verbs = side === 'sender' ? ['hiding', 'showing'] : ['protecting', 'risking'];
  const subject = `${verbs[Number(rule.include)]} ${isDirectory ? 'directory' : 'file'} ${path}`;
  return `[${side === 'sender' ? side : 'generator'}] ${subject} because of pattern ${rule.pattern}`;
}
