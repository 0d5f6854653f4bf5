import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { type ByteString, fromText, toBuffer } from '../engine/core/bytes.ts';
import { asSyncError } from '../engine/core/errors.ts';
import { splitPath } from '../engine/core/path.ts';
import { escapeLine } from '../engine/report/escape.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { converse } from '../engine/transport/converse.ts';
import type { DistEntry } from './language/model.ts';
import type { Say } from './messages.ts';
import { exported, type Transport } from './transports/transport.ts';

const SENDMAIL_SECONDS = 120;

/** A file that was written, or under verify would have been. */
export interface WrittenFile {
  readonly local: ByteString;
  readonly remote: ByteString;
}

/** Runs an entry's `special` and `cmdspecial` commands. With no `shell`, under verify, it only names them. */
export class SpecialCommands {
  constructor(
    private readonly entry: DistEntry,
    private readonly shell: Pick<Transport, 'run'> | undefined,
    private readonly say: Say,
  ) {}

  async afterFiles(written: readonly WrittenFile[]): Promise<void> {
    for (const { local, remote } of written) {
      for (const { files, command } of this.entry.specials) {
        if (files.size === 0 || files.has(local))
          await this.run('special', command, { FILE: local, REMFILE: remote, BASEFILE: splitPath(remote)[1] });
      }
    }
  }

  /** As in rdist, the commands' lists only narrow FILES, which has the newest first. */
  async afterEntry(written: readonly WrittenFile[]): Promise<void> {
    const { cmdspecials } = this.entry;
    const isListed = ({ local }: WrittenFile) => cmdspecials.some(({ files }) => files.size === 0 || files.has(local));
    const FILES = written
      .filter(isListed)
      .map(({ remote }) => remote)
      .reverse()
      .join(':');
    for (const { command } of cmdspecials) await this.run('cmdspecial', command, { FILES });
  }

  private async run(kind: string, command: ByteString, variables: Record<string, ByteString>): Promise<void> {
    this.say('change', `${kind} "${command}"`);
    const { status = 0, lines = [] } = (await this.shell?.run(exported(variables) + command)) ?? {};
    for (const line of lines) this.say('change', line);
    if (status !== 0) this.say('nerror', `REMOTE ERROR: ${kind} "${command}" exited with ${status}`);
  }
}

/** Mails a log. `to` is the host that it is about, which completes an address that has none. */
export async function notify(
  names: readonly ByteString[],
  to: ByteString | undefined,
  log: readonly ByteString[],
  runtime: Runtime,
  say: Say,
): Promise<void> {
  const from = fromText(hostname());
  const recipients = names.map((name) => (to === undefined || name.includes('@') ? name : `${name}@${to}`));
  const subject =
    to === undefined
      ? `files updated on ${from} since the last time stamp`
      : `files updated by rdist from ${from} to ${to}`;
  const lines = [
    'From: rdist (Remote distribution program)',
    `To: ${recipients.join(', ')}`,
    `Subject: ${subject}`,
    '',
    ...log,
  ];
  const places = [...(runtime.env.PATH?.split(':') ?? []), '/usr/sbin', '/usr/lib'].map(
    (directory) => `${directory}/sendmail`,
  );
  const sendmail = places.find((path) => existsSync(toBuffer(path))) ?? 'sendmail';
  const mail = lines.map((line) => escapeLine(`${line}\n`, 'utf8')).join('');
  const fault = await converse([sendmail, '-oi', '-t'], mail, runtime, SENDMAIL_SECONDS).then(
    ({ status, errors }) => status !== 0 && `sendmail exited with ${status}: ${errors.join('; ')}`,
    (error) => asSyncError(error).message,
  );
  if (fault !== false) say('nerror', `LOCAL ERROR: notify failed: ${fault}`);
}
