import type { ByteString } from '../../engine/core/bytes.ts';
import { type Doubt, type Doubts, showsOther } from '../../engine/core/doubt.ts';
import { pathOf } from '../../engine/core/entry.ts';
import type { EventSink, TransferEvent } from '../../engine/core/events.ts';
import { noticeText } from '../../engine/core/notices.ts';
import { lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule } from '../../engine/filter/rule.ts';
import type { Result } from '../../engine/session/runtime.ts';
import { derived, type RunTransfer, type Transfer } from '../../engine/session/transfer.ts';

const NOT_EMPTY = noticeText('not-empty', '');

export const keyOf = ({ step, place, name }: Doubt) => `${step}\0${place}\0${name}`;

/** Runs passes that leave out each step in doubt. */
export class Guard {
  /** By their keys. */
  readonly held = new Map<string, Doubt>();
  readonly cleared = new Set<string>();
  private readonly complaints = new Set<ByteString>();

  /** `extras` are where a far receiver would take the source for an extra directory. */
  constructor(
    private readonly extras: readonly ByteString[],
    private readonly next: RunTransfer,
  ) {}

  /** A complaint that an earlier pass has made is not made again. */
  pass(transfer: Transfer, emit: EventSink): Promise<Result> {
    const earlier = new Set(this.complaints);
    return this.holdingBack(transfer, (event) => {
      const complaint = complaintIn(event);
      if (complaint !== undefined) this.complaints.add(complaint);
      if (complaint === undefined || !earlier.has(complaint)) emit(event);
    });
  }

  private holdingBack(transfer: Transfer, emit: EventSink): Promise<Result> {
    const { ignoreTimes, modifyWindow, remoteOptions, removeSourceFiles, keepsSource, stderr } = transfer.end.settings;
    const isForced = ignoreTimes || modifyWindow < 0 || remoteOptions.length > 0;
    // The directories that a receiver calls "not empty" only because of a doubt.
    const spared = new Set<ByteString>();
    const doubts: Doubts = {
      areMerged: transfer.route.sources.length > 1 || transfer.route.sources.some((path) => /[*?[]/.test(path)),
      showsOther: (entry, changes) => showsOther(entry, changes, isForced),
      holds: (doubt) => {
        if (this.cleared.has(keyOf(doubt))) return false;
        if (doubt.step === 'delete') for (const path of lineOf(doubt.place)) spared.add(path);
        this.held.set(keyOf(doubt), doubt);
        return true;
      },
    };
    const isSpared = (path: ByteString | undefined) => path !== undefined && spared.has(path);
    if (transfer.route.to.isHere)
      return this.next(derived(transfer, { doubts }), (event) => isSpared(notEmptyIn(event)) || emit(event));

    // A far receiver is told to spare what is in each place. If it has such a directory, it says that it cannot delete it.
    const extras = this.extras.filter((place) => !this.cleared.has(keyOf({ step: 'delete', place, name: '' })));
    const rules = extras.map((place) =>
      excludeRule(patternFor(partsOf(place), '/**'), { receiver: true, builtIn: true }),
    );
    const hearing = extras.length > 0 && { quiet: false, ...(stderr === 'all' && { capturesErrors: true }) };
    const others = new Set<ByteString>();
    const keeps = (path: ByteString) => {
      const [place] = splitPath(path);
      const isOther = others.delete(path);
      return keepsSource?.(path) || (!isOther && doubts.holds({ step: 'move', place, name: place }));
    };
    const guarded = { ...derived(transfer, { ...hearing, keepsSource: keeps }), rules: rules.concat(transfer.rules) };
    return this.next(guarded, (event) => {
      const isNews = removeSourceFiles && event.type === 'item' && event.stage !== 'done';
      if (isNews && doubts.showsOther(event.entry, event.changes)) others.add(pathOf(event.entry));
      const place = notEmptyIn(event);
      if (place !== undefined && extras.includes(place)) doubts.holds({ step: 'delete', place, name: '' });
      if (!isSpared(place)) emit(event);
    });
  }
}

function complaintIn(event: TransferEvent): ByteString | undefined {
  if (event.type === 'problem') return event.message;
  return event.type === 'peer-text' && event.stream === 'error' ? event.text : undefined;
}

function notEmptyIn(event: TransferEvent): ByteString | undefined {
  if (event.type === 'notice') return event.kind === 'not-empty' ? event.path : undefined;
  return event.type === 'peer-text' && event.text.startsWith(NOT_EMPTY)
    ? event.text.slice(NOT_EMPTY.length, -1)
    : undefined;
}
