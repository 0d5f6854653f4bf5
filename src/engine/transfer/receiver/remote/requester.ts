import { pathOf } from '../../../core/entry.ts';
import { isRegular } from '../../../core/mode.ts';
import {
  EMPTY_HEAD,
  LARGEST_BLOCK,
  planSignature,
  type ReadAt,
  type SignatureHead,
  SignatureMaker,
} from '../../../delta/signature.ts';
import { bestEffort, bestEffortSoon } from '../../../storage/error.ts';
import { copyRange, readRangeBy } from '../../../storage/files/read-range.ts';
import type { File } from '../../../storage/storage.ts';
import { intPayload, Message } from '../../../wire/frames.ts';
import { Marker, phaseCount } from '../../../wire/indexes.ts';
import { Basis, writeItemHeader } from '../../../wire/items.ts';
import { writeXattrExchange } from '../../../wire/list/xattrs.ts';
import { writeHead } from '../../../wire/signature.ts';
import { BUFFER_BYTES, returnBuffer, takeBuffer } from '../../buffers.ts';
import type { Channel } from '../../connection/channel.ts';
import type { FileList } from '../../file-list.ts';
import type { ItemReport } from '../../item-report.ts';
import type { Destination } from '../destination.ts';
import type { Item, Settle, Supplier } from '../item.ts';
import { isStreamed } from '../write/file-update.ts';
import type { Pending, PendingRequests } from './pending-requests.ts';
import { RequestWindow } from './request-window.ts';

export interface RequestStyle {
  /** False in a dry run, where a request is only echoed. */
  readonly wantsData: boolean;
  readonly wholeFile: boolean;
  /** The stream is a batch file, which hears no requests. */
  readonly replaying: boolean;
  /** The sender is in this process, and can tell if a file to be removed is its own copy. */
  readonly local: boolean;
}

const MAX_BASIS_BYTES = 32 * 1024 * 1024;
/** The entries that rsync lists unasked. */
const LISTED_AHEAD = 1000;

/** The supplier of a receiver whose source is across a wire. It writes the requests; `ReplyReader` settles them. */
export class Requester implements Supplier {
  destination: Destination | undefined;
  private signatures: SignatureMaker | undefined;
  private listsInHand = 0;
  /** The newest list, until the sender has been told that we have got so far. */
  private newest: FileList | undefined;
  private readonly window: RequestWindow | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly outstanding: PendingRequests,
    private readonly report: ItemReport,
    private readonly style: RequestStyle,
  ) {
    // Before protocol 30 a request may go unanswered, and would keep its room for ever.
    const isAnswered = channel.protocol >= 30 && style.wantsData && !style.replaying;
    if (channel.context.settings.removeSourceFiles && isAnswered) this.window = new RequestWindow();
  }

  get exhausted(): boolean {
    return this.outstanding.listsEnded && this.outstanding.lists.length === 0;
  }

  takeList(): FileList | undefined {
    const list = this.outstanding.lists.shift();
    if (list) this.listsInHand++;
    this.newest = list ?? this.newest;
    return list;
  }

  async wait(needsAllLists = false): Promise<void> {
    const { channel, outstanding } = this;
    if (outstanding.lists.length > 0) return;
    // An old sender passes over a file that it cannot open without a word: only the end of a phase tells.
    if (channel.protocol < 30 && !this.style.replaying) return this.endPhases(outstanding.phasesAsked + 1);
    this.drawLists(needsAllLists);
    await this.idle();
  }

  announce(item: Item, settle?: Settle): void {
    const { replaying } = this.style;
    if (replaying || this.channel.protocol < 29) this.report.noted(item, true);
    if (this.channel.protocol >= 29 && (settle || !replaying)) this.send({ item, settle });
  }

  async fetch(item: Item, settle: Settle): Promise<void> {
    const { style } = this;
    if (Math.max(this.outstanding.phasesAsked, this.outstanding.phasesEnded) > 1) {
      item.job.fail(`${pathOf(item.entry)} was not transferred: the sender takes no more requests`);
      return settle('failed');
    }
    if (!item.secondTry && this.channel.delegate?.take(item)) return settle('failed');
    const pending: Pending = { item, settle: this.window ? await this.enter(this.window, item, settle) : settle };
    const { turn, io, settings } = item.job;
    if (!style.wantsData || style.replaying) return turn.run(() => this.send(pending));
    const hasBasis = item.existing !== undefined || item.formerPath !== undefined || item.basis !== Basis.destination;
    // A delta would have a store's old file fetched, and held on this machine.
    const isWhole = style.wholeFile || isStreamed(item.job, item.existing?.size ?? item.entry.size);
    const basis = hasBasis && !isWhole ? await this.destination?.bases.open(item, item) : undefined;
    try {
      const size = basis && (isRegular(basis.stat.mode) ? basis.stat.size : bestEffort(() => basis.file.measure()));
      const head = size ? this.planFor(item, size) : EMPTY_HEAD;
      pending.head = head;
      if (!basis || !size || (settings.append && !item.secondTry)) turn.run(() => this.send(pending));
      else if (size <= BUFFER_BYTES) await this.signSmall(pending, head, basis.file, size);
      else await this.signLarge(pending, head, basis.file);
    } finally {
      if (basis) await bestEffortSoon(() => io.close(basis.file));
    }
  }

  confirm(item: Item): void {
    const copy = this.style.local ? this.destination?.tree.statNow(item) : undefined;
    if (copy instanceof Error) {
      item.job.fail(`sender failed to remove ${pathOf(item.entry)}`, copy);
      return;
    }
    const payload = Buffer.concat([intPayload(item.index)], copy ? 21 : 4);
    if (copy) {
      payload.writeBigUInt64LE(BigInt(copy.device), 4);
      payload.writeBigUInt64LE(BigInt.asUintN(64, copy.inode), 12);
      // The numbers that a store's files are given lie above the kernel's.
      payload.writeUInt8(Number(copy.inode >> 64n), 20);
    }
    this.channel.connection.sendMessage(Message.arrived, payload);
  }

  releaseList(): void {
    this.channel.writeIndex(Marker.done);
    if (--this.listsInHand === 0 && this.exhausted) this.outstanding.phasesAsked = 1;
  }

  backPressure(): Promise<void> | undefined {
    return this.channel.connection.backPressure();
  }

  async endRequests(): Promise<void> {
    await this.channel.delegate?.finish();
    return this.endPhases(phaseCount(this.channel.protocol));
  }

  /**
   * A sender lists only so far past the last item that it has heard of, so this names the newest list's directory.
   * rsync stays `LISTED_AHEAD`, which costs a round trip for every so many files. If a message comes together with the
   * start of another frame, it lists ten times as far while it waits for the rest. A second prompt is that rest.
   */
  private drawLists(needsAll: boolean): void {
    const { outstanding, newest } = this;
    const { connection, context, isServer, protocol } = this.channel;
    if (!newest?.directory || outstanding.pending.has(newest.start - 1)) return;
    // A sending client would show a prompt as an item, and a batch file would keep its echo.
    const mayHurry = !isServer && !context.settings.batch && protocol >= 31;
    const hurries = mayHurry && !outstanding.listsEnded && newest.start >= LISTED_AHEAD;
    if (!needsAll && !hurries) return;
    this.newest = undefined;
    this.prompt(newest.start - 1);
    if (hurries) connection.flushAllBut(this.prompt(newest.start - 1));
  }

  /** Gives the number of bytes that it has written. */
  private prompt(index: number): number {
    const { writer } = this.channel.connection;
    const before = writer.length;
    this.outstanding.prompts.push(index);
    this.channel.writeIndex(index);
    writeItemHeader(writer, this.channel.protocol, { changes: 0, basis: 0, otherName: undefined });
    return writer.length - before;
  }

  /** Waits for room, which the `settle` that it gives frees again. */
  private async enter(window: RequestWindow, { entry: { size }, job }: Item, settle: Settle): Promise<Settle> {
    await job.turn.reached();
    if (!window.hasRoomFor(size)) this.channel.connection.flush();
    await this.outstanding.until(() => window.hasRoomFor(size));
    window.enter(size);
    return (result) => {
      settle(result);
      window.leave(size);
    };
  }

  private async endPhases(count: number): Promise<void> {
    const { channel, outstanding } = this;
    for (; outstanding.phasesAsked < count; outstanding.phasesAsked++) channel.writeIndex(Marker.done);
    while (outstanding.phasesEnded < count) await this.idle();
  }

  private idle(): Promise<void> {
    const { outstanding } = this;
    this.channel.connection.flush();
    outstanding.markPlannerIdle();
    return outstanding.until(() => !outstanding.plannerIdle);
  }

  private send(pending: Pending): void {
    const { channel, style } = this;
    const { connection, converter } = channel;
    const { item } = pending;
    this.outstanding.pending.set(item.index, pending);
    if (style.replaying) return;
    const { changes, basis, otherName } = item;
    channel.writeIndex(item.index);
    const header = converter && otherName ? { changes, basis, otherName: converter.toWire(otherName) } : item;
    writeItemHeader(connection.writer, channel.protocol, header);
    if (channel.carriesXattrs(changes)) {
      writeXattrExchange(connection.writer, item.entry.extras?.xattrs ?? [], item.wantedXattrs ?? []);
    }
    if (pending.head) writeHead(connection.writer, pending.head);
  }

  private planFor({ entry, secondTry, formerPath, basis }: Item, size: number): SignatureHead {
    const { context, agreement } = this.channel;
    // A file that has only moved matches whole, so the fewer blocks the better.
    const isMoved = formerPath !== undefined && basis === Basis.destination && size === entry.size;
    return planSignature(
      size,
      isMoved ? Math.min(size, LARGEST_BLOCK) : context.settings.blockSize,
      agreement.checksums.transfer.length,
      secondTry,
    );
  }

  /** Ahead of its turn, so that many can be read at once. */
  private async signSmall(pending: Pending, head: SignatureHead, file: File, size: number): Promise<void> {
    const { outstanding } = this;
    const { turn, io, settings } = pending.item.job;
    // An update in place must check the very bytes that it leaves as they are.
    const isKept = io.isWaiting && !settings.inplace && outstanding.basisBytes < MAX_BASIS_BYTES;
    const buffer = isKept ? Buffer.allocUnsafeSlow(size) : takeBuffer();
    const content = buffer.subarray(0, (await bestEffortSoon(() => readRangeBy(io, file, buffer, size, 0))) ?? 0);
    const records = Array.from(
      this.sign(head, (...range) => copyRange(content, ...range)),
      (some) => Buffer.from(some),
    );
    if (isKept) {
      pending.basis = content;
      outstanding.basisBytes += content.length;
    } else returnBuffer(buffer);
    turn.run(() => {
      this.send(pending);
      for (const some of records) this.channel.connection.writer.data(some);
    });
  }

  /** In its turn, since the records go out as they are made. */
  private async signLarge(pending: Pending, head: SignatureHead, file: File): Promise<void> {
    const { connection } = this.channel;
    const { turn, pace } = pending.item.job;
    await turn.reached();
    this.send(pending);
    for (const records of this.sign(head, (...range) => bestEffort(() => file.read(...range)) ?? 0)) {
      connection.writer.data(records);
      await connection.backPressure();
      if (pace.due) await pace.rest();
    }
  }

  private sign(head: SignatureHead, read: ReadAt): Iterable<Buffer> {
    this.signatures ??= new SignatureMaker(this.channel.agreement.checksums);
    return this.signatures.sign(head, read);
  }
}
