import { PassThrough } from 'node:stream';
import type { EventSink } from '../core/events.ts';
import { together } from '../core/together.ts';
import { patiently } from '../storage/pending.ts';
import { Connection } from '../transfer/connection/connection.ts';
import { canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import type { Run } from '../transfer/context.ts';
import { receiveInto } from '../transfer/receiver/remote/receive.ts';
import { Sender, scannerFor } from '../transfer/sender/remote/sender.ts';
import { clientInfoFor } from '../wire/dialect.ts';
import { recording } from './batch.ts';
import { createRun, type Setup } from './setup.ts';
import { localSelectionOf, type Transfer } from './transfer.ts';
import { WireSession } from './wire-session.ts';

/** What the sending end reports for both. */
const SENDERS_EVENTS = ['agreed', 'progress', 'list-start', 'list-end'];

/** A local copy that speaks the protocol to itself, for deltas, batch files and the other options of the stream. */
export async function copyOverLoopback(transfer: Transfer, far: Setup, run: Run): Promise<void> {
  const { end } = transfer;
  const { env } = end.runtime;
  const { signal } = run.pace;
  const [forth, back] = [new PassThrough(), new PassThrough()];
  const client = new WireSession(new Connection({ input: back, output: forth }, signal));
  const server = new WireSession(new Connection({ input: forth, output: back }, signal));
  const rules = [...transfer.rules, ...transfer.cvsRules];
  const emit: EventSink = (event) => {
    if (event.type === 'item' ? event.unannounced : !SENDERS_EVENTS.includes(event.type)) run.emit(event);
  };
  const receiver = far.begin('receiver', { ...createRun(emit, signal), outcome: run.outcome, sums: run.sums });
  const sender = end.begin('sender', run);
  const selection = await patiently(() => localSelectionOf(transfer, sender, far));
  const clientInfo = clientInfoFor(canRecurseIncrementally(end.settings, 'sender'));

  async function send(): Promise<void> {
    const channel = await client.open(sender, { isServer: false, env, local: true });
    await recording(transfer, channel, () => new Sender(channel, scannerFor(channel, selection)).run());
    await client.connection.drain();
  }

  async function take(): Promise<void> {
    const channel = await server.open(receiver, { isServer: true, env, local: true, clientInfo });
    await receiveInto(channel, transfer.route.destination, far.rules(rules), {
      ownSources: selection.ownSources,
      local: true,
      prefersWhole: end.settings.batch === undefined,
    });
    await server.connection.drain();
  }

  try {
    await together([send(), take()], (error) => {
      for (const part of [client.connection, server.connection, run.pace, receiver.pace]) part.fail(error);
    });
    client.countBytes();
  } finally {
    client.close();
    server.close();
  }
}
