import { type Advice, withAdvice } from '../cli/advice.ts';
import { helpText } from '../cli/help.ts';
import { processRuntime, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import { formatStatus, statusExitCode } from '../cli/status-table.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, Exit } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import { refuseOnWindows } from '../engine/core/windows.ts';
import type { Environment } from '../engine/options/option.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import { effectsOf } from './client/effects.ts';
import type { RoundEvent } from './client/events.ts';
import { howToJoin } from './hello.ts';
import { NetkiteLog } from './log.ts';
import { MANUAL } from './manual.ts';
import { type NetkiteSettings, parseSettings } from './options.ts';

const ADVICE: Advice = [
  [/auth failed/, `give the client its user and password_file, or ${howToJoin()}`],
  [/access denied/, 'add it to hosts_allow on the server'],
  [/^failed to connect/, 'check that "netkite -s" runs there, and on which port (-p, 7002 by default)'],
  [/^\/var\/(netkite|lib\/netkite-server): /, 'give the modules with -r DIR, or start the server as root'],
  [/^\/var\/lib\/netkite: Permission denied/, 'run the client as root, or install under --dest-root DIR'],
  [/^the default module: unknown/, 'name a module with -m'],
  [/: Directory not empty$/, "empty it, or make the rule's name end in the file's own name"],
];

export const netkite: Program = { run, failureLines: ({ message }) => [`netkite: ${withAdvice(message, ADVICE)}`] };

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const settings = parseSettings(words, { env, umask: process.umask() });
  const { task, config } = settings;
  const texts = {
    help: () => helpText(MANUAL),
    version: () => `netkite (kitesync) ${VERSION}\n`,
    'config-help': () => config.format(true),
    'show-config': () => config.format(false),
  };
  if (task === 'help' || task === 'version' || task === 'config-help' || task === 'show-config') {
    terminal.print(texts[task]());
    return Exit.ok;
  }
  refuseOnWindows('netkite', 'it installs owners, modes and links');
  const controller = new AbortController();
  const log = new NetkiteLog(config, (message) => terminal.write('warning', `netkite: ${message}\n`));
  const onlyReads = settings.dryRun === true || task === 'check' || task === 'status';
  // A rule's command must not be given the token.
  const withoutToken = { ...env, NETKITE_TOKEN: undefined };
  const effects = effectsOf(processRuntime(withoutToken, controller.signal, false), log, onlyReads);
  const { runtime } = effects;
  try {
    if (task && task !== 'rollback') return await inspect(settings, runtime, terminal);
    if (!task && config.get('server_mode')) {
      const [{ createServer }, { serveUntilStopped }] = await Promise.all([
        import('./server/server.ts'),
        import('../daemon/command.ts'),
      ]);
      const server = await createServer(config, runtime, log);
      effects.keepCompiledCode('netkiteserver');
      return await serveUntilStopped(server);
    }
    const emit = (event: RoundEvent) => {
      effects.log(logLineOf(event));
      show(event, settings, terminal);
    };
    const { runRounds } = await import('./client/scheduler.ts');
    stopOnSignals(controller);
    return await runRounds({ ...effects, config, emit }, task ?? 'upgrade', settings.joining);
  } finally {
    log.flush();
  }
}

/** The server's tasks that serve nothing. */
async function inspect(settings: NetkiteSettings, runtime: Runtime, terminal: Terminal): Promise<number> {
  const { config, task } = settings;
  const say = (type: 'message' | 'warning' | 'error', messages: readonly ByteString[], exitCode: number = Exit.ok) => {
    for (const message of messages) show({ type, message }, settings, terminal);
    return exitCode;
  };
  const work = async () => {
    if (task === 'check') {
      const { errors, warnings } = await (await import('./server/server.ts')).checkServer(config, runtime);
      say('warning', warnings);
      return say('error', errors, errors.length > 0 ? Exit.fileSelection : Exit.ok);
    }
    if (task === 'status') {
      const table = await (await import('./server/status.ts')).readStatus(config, runtime);
      terminal.print(formatStatus(table, settings.format));
      return statusExitCode(table.rows);
    }
    if (task === 'forget') {
      const forgotten = (await import('./server/status.ts')).forgetClient(settings, runtime);
      return say(
        'message',
        forgotten.map((client) => `forget ${client}`),
      );
    }
    const { ServerKeys } = await import('./server/keys.ts');
    return say('message', [await new ServerKeys(runtime.storage, config.get('keys_path')).token(task === 'new-token')]);
  };
  const exitCode = await work().catch((failure) => {
    const { message, exitCode } = asSyncError(failure);
    return say('error', [message], exitCode);
  });
  show({ type: 'finish', exitCode, changes: 0, dryRun: settings.dryRun === true }, settings, terminal);
  return exitCode;
}

const targetOf = ({ dev, name }: { dev: ByteString; name: ByteString }) => (dev ? `${dev}->${name}` : name);

function logLineOf(event: RoundEvent): ByteString {
  if (event.type === 'change') return `0 ok ${event.action} ${targetOf(event)}`;
  if ('command' in event) return `0 ok ${event.type} ${event.command}`;
  if (event.type === 'finish') return `${event.exitCode} ${event.exitCode === Exit.ok ? 'ok' : 'failed'} finish`;
  return `${Number(event.type === 'error')} ${event.type} ${event.message}`;
}

function show(event: RoundEvent, { format }: NetkiteSettings, terminal: Terminal): void {
  if (format === 'json')
    terminal.print(
      jsonLine(event.type === 'change' ? Object.assign({ path: event.name }, event, { name: undefined }) : event),
    );
  else if (event.type === 'change') terminal.write('info', `${event.action} ${targetOf(event)}\n`);
  else if ('command' in event) terminal.write('info', `${event.type} ${event.command}\n`);
  else if (event.type === 'message') terminal.write('info', `${event.message}\n`);
  else if (event.type === 'warning') terminal.write('warning', `netkite: warning: ${event.message}\n`);
  else if (event.type === 'error') terminal.write('error', `netkite: ${withAdvice(event.message, ADVICE)}\n`);
}
