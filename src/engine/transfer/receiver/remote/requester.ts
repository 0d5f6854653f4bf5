import { pathOf } from '../../../core/entry.ts';
import {
  EMPTY_HEAD,
  LARGEST_BLOCK,
  planSignature,
  type ReadAt,
  type SignatureHead,
  SignatureMaker,
} from '../../../delta/signature.ts';
import { tolerating } from '../../../storage/error.ts';
import type { File } from '../../../storage/storage.ts';
import { intPayload, Message } from '../../../wire/frames.ts';
import { Marker, phaseCount } from '../../../wire/indexes.ts';
import { Basis, carriesXattrs, writeItemHeader } from '../../../wire/items.ts';
import { writeXattrExchange } from '../../../wire/list/xattrs.ts';
import { writeHead } from '../../../wire/signature.ts';
import type { Channel } from '../../connection/channel.ts';
import type { FileList } from '../../file-list.ts';
import type { ItemReport } from '../../item-report.ts';
import type { Destination } from '../destination.ts';
import type { Item, Settle, Supplier } from '../item.ts';
import type { Pending, PendingRequests } from './pending-requests.ts';

export interface RequestStyle {
  /** False in a dry run, where a request is only echoed. */
  readonly wantsData: boolean;
  readonly wholeFile: boolean;
  /** The stream is a batch file, which hears no requests. */
  readonly replaying: boolean;
  /** The sender is in this process, and can tell if a file to be removed is its own copy. */
  readonly local: boolean;
}

/** The supplier of a receiver whose source is across a wire. It writes the requests; `ReplyReader` settles them. */
export class Requester implements Supplier {
  destination: Destination | undefined;
  private signatures: SignatureMaker | undefined;
  private listsInHand = 0;

  constructor(
    private readonly channel: Channel,
    private readonly outstanding: PendingRequests,
    private readonly report: ItemReport,
    private readonly style: RequestStyle,
  ) {}

  get exhausted(): boolean {
    return this.outstanding.listsEnded && this.outstanding.lists.length === 0;
  }

  takeList(): FileList | undefined {
    const list = this.outstanding.lists.shift();
    if (list) this.listsInHand++;
    return list;
  }

  async wait(): Promise<void> {
    const { channel, outstanding } = this;
    // An old sender passes over a file that it cannot open without a word: only the end of a phase tells.
    if (channel.protocol < 30 && !this.style.replaying) return this.endPhases(outstanding.phasesAsked + 1);
    await this.idle();
  }

  announce(item: Item, settle?: Settle): void {
    const { replaying } = this.style;
    if (replaying || this.channel.protocol < 29) this.report.noted(item, true);
    if (this.channel.protocol >= 29 && (settle || !replaying)) this.send({ item, settle });
  }

  async fetch(item: Item, settle: Settle): Promise<void> {
    const { channel, style } = this;
    if (Math.max(this.outstanding.phasesAsked, this.outstanding.phasesEnded) > 1) {
      channel.context.fail(`${pathOf(item.entry)} was not transferred: the sender takes no more requests`);
      return settle('failed');
    }
    if (!item.secondTry && channel.delegate?.take(item)) return settle('failed');
    const pending: Pending = { item, settle };
    this.send(pending);
    if (!style.wantsData || style.replaying) return;
    const hasBasis = item.existing !== undefined || item.formerPath !== undefined || item.basis !== Basis.destination;
    const basis = hasBasis && !style.wholeFile ? this.destination?.bases.open(item, item) : undefined;
    try {
      const size = basis && tolerating(() => basis.measure());
      pending.head = size ? this.planFor(item, size) : EMPTY_HEAD;
      writeHead(channel.connection.writer, pending.head);
      if (basis && size && (item.secondTry || !channel.context.settings.append)) await this.sign(pending.head, basis);
    } finally {
      basis?.close();
    }
  }

  confirm(item: Item): void {
    const copy = this.style.local ? tolerating(() => this.destination?.tree.look(item)) : undefined;
    const payload = Buffer.concat([intPayload(item.index)], copy ? 20 : 4);
    if (copy) {
      payload.writeBigUInt64LE(BigInt(copy.device), 4);
      payload.writeBigUInt64LE(copy.inode, 12);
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
    const { connection, context, converter, agreement } = channel;
    const { item } = pending;
    this.outstanding.pending.set(item.index, pending);
    if (style.replaying) return;
    const { changes, basis, otherName } = item;
    channel.writeIndex(item.index);
    const header = converter && otherName ? { changes, basis, otherName: converter.toWire(otherName) } : item;
    writeItemHeader(connection.writer, channel.protocol, header);
    if (context.settings.xattrs && style.wantsData && carriesXattrs(changes, agreement.dialect)) {
      writeXattrExchange(connection.writer, item.entry.extras?.xattrs ?? [], item.wantedXattrs ?? []);
    }
  }

  private planFor({ secondTry, formerPath, basis }: Item, size: number): SignatureHead {
    const { context, agreement } = this.channel;
    // A file that has only moved matches whole, so the fewer blocks the better.
    const isMoved = formerPath !== undefined && basis === Basis.destination;
    return planSignature(
      size,
      isMoved ? Math.min(size, LARGEST_BLOCK) : context.settings.blockSize,
      agreement.checksums.transfer.length,
      secondTry,
    );
  }

  private async sign(head: SignatureHead, basis: File): Promise<void> {
    const { connection, context, agreement } = this.channel;
    const read: ReadAt = (buffer, offset, length, at) => tolerating(() => basis.read(buffer, offset, length, at)) ?? 0;
    this.signatures ??= new SignatureMaker(agreement.checksums);
    for (const records of this.signatures.sign(head, read)) {
      connection.writer.data(records);
      await connection.backPressure();
      if (context.pace.due) await context.pace.rest();
    }
  }
}
