import { sectionsText } from '../cli/help.ts';
import { processHost, stopOnSignals } from '../cli/process.ts';
import type { Program } from '../cli/program.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { Exit } from '../engine/core/errors.ts';
import { VERSION } from '../engine/core/version.ts';
import type { Environment } from '../engine/options/option.ts';
import { jsonLine } from '../engine/report/json.ts';
import type { Terminal } from '../engine/report/terminal.ts';
import type { Runtime } from '../engine/session/runtime.ts';
import type { RoundEvent } from './client/round.ts';
import { NetkiteLog } from './log.ts';
import { NETKITE_OPTIONS, type NetkiteSettings, parseSettings } from './options.ts';

export const netkite: Program = { run, failureLines: ({ message }) => [`netkite: ${message}`] };

async function run(words: ByteString[], env: Environment, terminal: Terminal): Promise<number> {
  const settings = parseSettings(words, { env, umask: process.umask() });
  const { task, config } = settings;
  const texts = {
    help: () => `Usage: netkite [HOST] [OPTION]...\n${sectionsText(NETKITE_OPTIONS)}`,
    version: () => `netkite (kitesync) ${VERSION}\n`,
    'config-help': () => config.format(true),
    'show-config': () => config.format(false),
  };
  if (task && task !== 'check' && task !== 'rollback') {
    terminal.print(texts[task]());
    return Exit.ok;
  }
  const controller = new AbortController();
  const runtime = processHost(env, controller.signal, false);
  const log = new NetkiteLog(config, (message) => terminal.write('warning', `netkite: ${message}\n`));
  try {
    if (task === 'check') return await check(settings, runtime, terminal);
    if (!task && config.get('server_mode')) {
      const [{ createServer }, { serveUntilStopped }] = await Promise.all([
        import('./server/server.ts'),
        import('../daemon/command.ts'),
      ]);
      return await serveUntilStopped(createServer(config, runtime, log));
    }
    const emit = (event: RoundEvent) => {
      if (!settings.dryRun) log.write(logLineOf(event));
      show(event, settings, terminal);
    };
    const { RoundScheduler } = await import('./client/scheduler.ts');
    const scheduler = new RoundScheduler({ config, runtime, dryRun: settings.dryRun === true, emit });
    stopOnSignals(controller);
    process.on('SIGALRM', () => scheduler.wake());
    return await scheduler.run(task ?? 'upgrade');
  } finally {
    log.flush();
  }
}

async function check(settings: NetkiteSettings, runtime: Runtime, terminal: Terminal): Promise<number> {
  const { errors, warnings } = await (await import('./server/server.ts')).checkModules(settings.config, runtime);
  for (const message of warnings) show({ type: 'warning', message }, settings, terminal);
  for (const message of errors) show({ type: 'error', message }, settings, terminal);
  return errors.length > 0 ? Exit.fileSelection : Exit.ok;
}

const targetOf = ({ dev, name }: { dev: ByteString; name: ByteString }) => (dev ? `${dev}->${name}` : name);

function logLineOf(event: RoundEvent): ByteString {
  if (event.type === 'change') return `0 ok ${event.action} ${targetOf(event)}`;
  if (event.type === 'finish') return `${event.exitCode} ${event.exitCode === Exit.ok ? 'ok' : 'failed'} finish`;
  return `${Number(event.type === 'error')} ${event.type} ${event.message}`;
}

function show(event: RoundEvent, { json }: NetkiteSettings, terminal: Terminal): void {
  if (json)
    terminal.print(
      jsonLine(event.type === 'change' ? Object.assign({ path: event.name }, event, { name: undefined }) : event),
    );
  else if (event.type === 'change') terminal.write('info', `${event.action} ${targetOf(event)}\n`);
  else if (event.type !== 'finish')
    terminal.write(event.type, `netkite: ${event.type === 'warning' ? 'warning: ' : ''}${event.message}\n`);
}
