import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError, UsageError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import type { Connection } from '../transfer/connection/connection.ts';
import {
  AUTH_DIGESTS,
  type DaemonGreeting,
  digestsOf,
  EARLY_INPUT,
  formatGreeting,
  loginProof,
  MAX_LINE,
  parseGreeting,
  Reply,
} from '../wire/daemon.ts';
import { OLDEST_PROTOCOL } from '../wire/dialect.ts';

export interface Login {
  /** Empty to ask for the list of modules. */
  readonly module: ByteString;
  readonly protocol: number;
  readonly user: ByteString;
  readonly earlyInput: Buffer | undefined;
  readonly showsMotd: boolean;
  readonly emit: EventSink;
  password(): Promise<ByteString>;
}

export async function readLine(connection: Connection): Promise<ByteString> {
  return (await connection.read((reader) => reader.terminated(MAX_LINE, 0x0a))).replace(/\r$/, '');
}

const refusal = (message: ByteString) => new SyncError(Exit.startClient, message);

/** Enters a module. Gives the protocol that was agreed, or undefined if the daemon had only a listing to give. */
export async function logIn(connection: Connection, login: Login): Promise<number | undefined> {
  const { writer } = connection;
  const { module, earlyInput } = login;
  if (/[\n\0]/.test(module + login.user)) throw new UsageError('a module or user name cannot hold a line end');
  writer.bytes(formatGreeting(login.protocol));
  const first = await readLine(connection);
  const greeting = parseGreeting(first, login.protocol);
  if (!greeting) throw refusal(first.startsWith(Reply.error) ? first : `server sent "${first}" rather than greeting`);
  if (greeting.protocol < OLDEST_PROTOCOL) throw refusal(`the daemon's protocol, ${greeting.protocol}, is too old`);
  if (earlyInput?.length) writer.bytes(`${EARLY_INPUT}${earlyInput.length}\n${earlyInput.toString('latin1')}`);
  writer.bytes(`${module}\n`);

  for (;;) {
    const line = await readLine(connection);
    if (line === Reply.ok) return greeting.protocol;
    if (line === Reply.exit) return undefined;
    if (line.startsWith(Reply.error)) throw refusal(line);
    if (line.startsWith(Reply.challenge))
      writer.bytes(await answer(line.slice(Reply.challenge.length), greeting, login));
    else if (login.showsMotd) login.emit({ type: 'peer-text', stream: 'output', text: `${line}\n` });
  }
}

async function answer(challenge: ByteString, greeting: DaemonGreeting, login: Login): Promise<ByteString> {
  const digest = AUTH_DIGESTS.find((name) => digestsOf(greeting).includes(name));
  if (!digest) throw new SyncError(Exit.unsupported, 'Failed to negotiate a daemon auth checksum choice.');
  return `${login.user} ${await loginProof(digest, greeting, await login.password(), challenge)}\n`;
}
