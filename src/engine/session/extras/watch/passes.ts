// The transfers that send one batch.

import type { ByteString } from '../../../core/bytes.ts';
import { Change } from '../../../core/changes.ts';
import { asSyncError, Exit, SyncError } from '../../../core/errors.ts';
import { addStatistics, type EventSink, type ItemEvent } from '../../../core/events.ts';
import { isDirectory } from '../../../core/mode.ts';
import { connectedBy } from '../../../ends/route.ts';
import type { Rule } from '../../../filter/rule.ts';
import { derive } from '../../../options/derive.ts';
import type { Settings } from '../../../options/settings.ts';
import { End } from '../../end.ts';
import type { Result } from '../../runtime.ts';
import type { RunTransfer, Transfer } from '../../transfer.ts';
import type { SourceGuard } from './guard.ts';
import { withNamesakes } from './namesakes.ts';
import { Extent, Scope } from './scope.ts';
import type { SpareServers } from './spare-server.ts';
import { placeOf } from './walk.ts';

const DELETING = /^--(del$|delete|force$)/;
const PRUNING = /^--prune-empty-dirs$|^-[^-]*m/;
/** An older peer cannot be told that a directory is listed only in part, and would delete the rest. */
const PARTIAL_LISTS_PROTOCOL = 30;

export const mayDelete = (settings: Settings): boolean =>
  settings.delete !== undefined || settings.remoteOptions.some((word) => DELETING.test(word));

const prunes = (settings: Settings) =>
  settings.pruneEmptyDirs || settings.remoteOptions.some((word) => PRUNING.test(word));

function withoutDeletion(settings: Settings): Settings {
  const remoteOptions = settings.remoteOptions.filter((word) => !DELETING.test(word));
  return derive(settings, { delete: undefined, deleteExcluded: false, force: false, remoteOptions });
}

/** Whether a file with new content can be passed over, although the user has not asked for that. */
const trustsTimes = (it: Settings) =>
  !(it.checksum || it.sizeOnly || it.ignoreExisting || it.append || it.checksumChoice?.list === 'none');

export interface Batch {
  readonly scope: Scope;
  readonly rules: readonly Rule[];
  /** See `Findings`. */
  readonly rewritten: Set<ByteString>;
  readonly withholdsDeletion: boolean;
}

/** What passes need of whoever follows the sources. */
export interface PassListener {
  readonly guard: SourceGuard;
  /** The destination lacked this directory, and has been sent only a part of it. */
  onMissing(path: ByteString): void;
  warn(text: ByteString): void;
}

export class Passes {
  /** The two ends have spoken at least once. */
  hasConnected = false;
  private isChecksumRefused = false;

  constructor(
    private readonly transfer: Transfer,
    private readonly emit: EventSink,
    private readonly next: RunTransfer,
    private readonly listener: PassListener,
    private readonly spares: SpareServers | undefined,
  ) {}

  async send(batch: Batch): Promise<Result> {
    const result = await this.sendVerified(batch);
    this.spares?.startNext();
    return result;
  }

  /**
   * Times are compared to the second, so a file that is saved twice within one can look unchanged. What is known to be
   * rewritten, and was passed over, therefore gets a second pass by checksum.
   */
  private async sendVerified(batch: Batch): Promise<Result> {
    const { settings } = this.transfer.end;
    const harmless = withoutDeletion(settings);
    const result = await this.pass(batch, batch.withholdsDeletion ? harmless : settings);
    if (batch.rewritten.size === 0 || !trustsTimes(settings) || result.exitCode === Exit.deleteLimit) return result;
    const scope = new Scope();
    for (const path of batch.rewritten) scope.add(path, Extent.entry);
    const remoteOptions = harmless.remoteOptions.filter((word) => !PRUNING.test(word));
    const byChecksum = derive(harmless, { checksum: true, pruneEmptyDirs: false, remoteOptions });
    const verified = this.isChecksumRefused
      ? undefined
      : await this.pass({ ...batch, scope }, byChecksum).catch(this.noteRefusal);
    if (!verified) return result;
    const { exitCode, statistics } = verified;
    addStatistics(result.statistics, { ...statistics, listed: undefined, totalSize: 0 });
    return { ...result, exitCode: exitCode === Exit.partial ? exitCode : result.exitCode };
  }

  /** A daemon may refuse --checksum, and that must not hold up everything else. */
  private readonly noteRefusal = (failure: unknown): undefined => {
    if (asSyncError(failure).exitCode !== Exit.unsupported) throw failure;
    this.isChecksumRefused = true;
    this.listener.warn('without --checksum, a file that is rewritten with the same size in the same second is missed');
  };

  private async pass(batch: Batch, given: Settings): Promise<Result> {
    const { scope, rules } = batch;
    const { transfer, spares, hasConnected } = this;
    // A directory that is not listed would be pruned as empty.
    let names = scope.isWhole || prunes(given) ? undefined : withNamesakes(scope, transfer);
    const settings = derive(given, {
      gitignore: false,
      motd: given.motd && !hasConnected,
      partialNames: names && ((directory) => names?.(directory)),
    });
    const listen: EventSink = (event) => {
      if (event.type === 'agreed' && mayDelete(settings) && event.protocol < PARTIAL_LISTS_PROTOCOL) names = undefined;
      if (event.type === 'agreed') this.begin(settings);
      if (event.type === 'item') this.noteItem(event, batch);
      if (!hasConnected || !event.type.startsWith('list-')) this.emit(event);
    };
    // Directories and mounts may have changed since the last pass, so they are looked up anew.
    const end = new End(settings, transfer.end.runtime);
    try {
      return await this.next({ ...transfer, end, rules, route: connectedBy(transfer.route, spares?.take) }, listen);
    } finally {
      end.close();
    }
  }

  private noteItem({ entry, changes }: ItemEvent, { scope, rewritten }: Batch): void {
    const path = placeOf(entry);
    if (changes & Change.transfer) rewritten.delete(path);
    const isNewDirectory = isDirectory(entry.mode) && changes & Change.created;
    if (isNewDirectory && !scope.hasTree(path) && !this.transfer.end.settings.dryRun) this.listener.onMissing(path);
  }

  /** The scan comes next, and connecting may have taken long. */
  private begin(settings: Settings): void {
    this.hasConnected = true;
    if (!mayDelete(settings)) return;
    const { absence, substitution } = this.listener.guard.check();
    const obstacle = absence ?? substitution;
    if (obstacle) throw new SyncError(Exit.fileSelection, obstacle);
  }
}
