import { hostname } from 'node:os';
import { type ByteString, fromText } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { splitPath } from '../engine/core/path.ts';
import { shellQuote } from '../engine/core/text.ts';
import { escapeLine } from '../engine/report/escape.ts';
import { converse } from '../engine/transport/converse.ts';
import type { Actions } from './actions.ts';
import type { DistEntry } from './language/model.ts';
import type { WrittenFile } from './pending-commands.ts';
import { exported, FILES_TOO_LONG, isExportable, quotePath } from './transports/shell-text.ts';

const SENDMAIL_SECONDS = 120;

/** Runs an entry's commands, each method telling whether all succeeded. In a dry run it only names them. */
export class SpecialCommands {
  constructor(
    private readonly entry: DistEntry,
    private readonly actions: Actions,
    private readonly isQuiet = false,
  ) {}

  async afterFiles(written: readonly WrittenFile[]): Promise<boolean> {
    let isWell = true;
    for (const { local, remote } of written) {
      for (const { files, command } of this.entry.specials) {
        if (files && !files.has(local)) continue;
        const words = {
          FILE: shellQuote(local),
          REMFILE: pathWord(remote),
          BASEFILE: shellQuote(splitPath(remote)[1]),
        };
        isWell = (await this.run('special', command, words)) && isWell;
      }
    }
    return isWell;
  }

  /** As in rdist, the commands' lists only narrow FILES, which has the newest first. */
  async afterEntry(written: readonly WrittenFile[]): Promise<boolean> {
    const { cmdspecials } = this.entry;
    const isListed = ({ local }: WrittenFile) => cmdspecials.some(({ files }) => !files || files.has(local));
    const FILES = written
      .filter(isListed)
      .map(({ remote }) => pathWord(remote))
      .reverse()
      .join(':');
    if (cmdspecials.length > 0 && !isExportable(FILES)) this.actions.say('warning', FILES_TOO_LONG);
    let isWell = true;
    for (const { command } of cmdspecials) isWell = (await this.run('cmdspecial', command, { FILES })) && isWell;
    return isWell;
  }

  /** The health checks, up to the first that fails. One that stays silent for too long has failed. */
  async check(directory: ByteString = '.', releaseId = ''): Promise<boolean> {
    const words = { REMFILE: pathWord(directory), RELEASE: shellQuote(releaseId) };
    for (const command of this.entry.healthchecks) {
      const hasPassed = await this.run('healthcheck', command, words).catch((failure) => {
        if (asSyncError(failure).exitCode !== Exit.timeout) throw failure;
        this.actions.say('nerror', `REMOTE ERROR: healthcheck "${command}" timed out`);
        return false;
      });
      if (!hasPassed) return false;
    }
    return true;
  }

  /** The `prepare` or `once` commands, up to the first that fails. `scriptOf` puts one in the staged release. */
  async inRelease(kind: 'prepare' | 'once', id: string, scriptOf: (command: ByteString) => ByteString): Promise<void> {
    for (const command of this.entry[kind])
      if (!(await this.run(kind, command, { RELEASE: shellQuote(id) }, scriptOf(command)))) return;
  }

  private async run(kind: string, command: ByteString, words: Record<string, ByteString>, script = command) {
    if (!this.isQuiet || this.actions.isDryRun) this.actions.say('change', `${kind} "${command}"`);
    const { status, lines } = await this.actions.run(exported(words) + script);
    for (const line of lines) this.actions.say('change', line);
    if (status !== 0) this.actions.say('nerror', `REMOTE ERROR: ${kind} "${command}" exited with ${status}`);
    return status === 0;
  }
}

/** In an assignment a shell expands a `~` at the start, and after each colon. */
const pathWord = (path: ByteString) => (/^~[\w.-]*(\/|$)/.test(path) ? quotePath(path) : shellQuote(path));

/** Mails a log. `to` is the host that it is about, which completes an address that has none. */
export async function notify(
  names: readonly ByteString[],
  to: ByteString | undefined,
  log: readonly ByteString[],
  { visit: { runtime }, say }: Actions,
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
  const env = { ...runtime.env, PATH: `${runtime.env.PATH ?? '/usr/bin'}:/usr/sbin:/usr/lib` };
  const mail = lines.map((line) => escapeLine(`${line}\n`, 'utf8')).join('');
  const fault = await converse(['sendmail', '-oi', '-t'], mail, { ...runtime, env }, SENDMAIL_SECONDS).then(
    ({ status, errors }) => status !== 0 && `sendmail exited with ${status}: ${errors.join('; ')}`,
    (error) => asSyncError(error).message,
  );
  if (fault !== false) say('nerror', `LOCAL ERROR: notify failed: ${fault}`);
}
