import type { Socket } from 'node:net';
import { type ByteString, toBuffer } from '../../engine/core/bytes.ts';
import { asSyncError, Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { Filter } from '../../engine/filter/filter.ts';
import { NO_FILES } from '../../engine/filter/parse.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import { parseChmod } from '../../engine/options/chmod.ts';
import { derive } from '../../engine/options/derive.ts';
import { debugLevels, infoLevels } from '../../engine/options/levels.ts';
import type { ParseContext } from '../../engine/options/option.ts';
import { type Command, parseCommand } from '../../engine/options/parse.ts';
import type { Settings } from '../../engine/options/settings.ts';
import type { Log } from '../../engine/report/screen.ts';
import type { Result, Runtime } from '../../engine/session/runtime.ts';
import { serve } from '../../engine/session/server.ts';
import { Setup } from '../../engine/session/setup.ts';
import { NO_ACCOUNTS } from '../../engine/storage/identity.ts';
import { ifItLeadsAnywhere, PathResolver } from '../../engine/storage/resolver.ts';
import type { SharedFiles } from '../../engine/storage/shared-files.ts';
import type { Accounts, Directory, Storage } from '../../engine/storage/storage.ts';
import { FakeDirectory } from '../../engine/storage/wrappers/fake-super.ts';
import { Connection } from '../../engine/transfer/connection/connection.ts';
import type { Module } from '../../engine/transfer/paths.ts';
import { confineSourcePath } from '../../engine/transfer/sender/scan/argument.ts';
import type { ModulePolicy } from '../module.ts';
import type { Jail } from './jail.ts';
import type { TransferRequest } from './messages.ts';
import { OtherSpellings } from './other-spellings.ts';
import { refusedOption } from './refused-options.ts';

export interface WorkerContext extends ParseContext {
  readonly jail: Jail;
  readonly signal: AbortSignal;
  readonly log: Log;
  readonly converter: Accounts | undefined;
  /** Given when the worker has other clients, who may want the same files. */
  readonly shared: SharedFiles | undefined;
}

/** Serves one client of a module, or tells it through the protocol why not. */
export function serveTransfer(socket: Socket, request: TransferRequest, context: WorkerContext): Promise<Result> {
  const { jail, signal, log, env, umask } = context;
  const { policy, client, protocol, rejection } = request;
  const isNumeric = policy['numeric ids'] ?? (jail.hasOwnChroot && !context.converter);
  const storage = {
    ...jail.storage,
    accounts: isNumeric ? NO_ACCOUNTS : (context.converter ?? jail.storage.accounts),
  };
  const runtime: Runtime = { program: '', env, umask, storage, signal, database: jail.database };
  if (request.unread) socket.unshift(toBuffer(request.unread));
  const connection = new Connection({ input: socket, output: socket }, signal);

  let command: Command | undefined;
  let refusal: SyncError | undefined;
  let end: Setup;
  try {
    command = parseCommand([...request.options, '--', '.', ...request.paths.map(confineSourcePath)], context);
    if (rejection) throw new SyncError(Exit.unsupported, rejection[0] ?? '');
    checkRequest(command, policy, jail);
    const settings = imposed(command.options, request, jail);
    end = new Setup(settings, runtime, moduleOf(policy, settings, context, storage));
  } catch (error) {
    refusal = asSyncError(error);
    // Only what shapes the handshake is kept, so that the client can follow as far as the refusal.
    const { compress, checksumChoice } = (command ?? bareCommand(request, context)).options;
    command = bareCommand(request, context);
    end = new Setup(derive(command.options, { compress, checksumChoice }), runtime);
  }
  const who = `${client.u && `${client.u}@`}${client.h} (${client.a})`;
  log(`rsync ${command.options.asGiven.sender ? 'on' : 'to'} ${policy.name}/${request.paths.join(' ')} from ${who}`);
  const site = { log, protocol, client, refusal, explanation: rejection?.slice(1) };
  return serve(connection, command, end, site).finally(() => end.close());
}

function bareCommand({ options }: TransferRequest, parseContext: ParseContext): Command {
  const bundle = options.find((word) => /^-[A-Za-z]*e[\w.]*$/.test(word)) ?? '-e.';
  const letters = bundle.slice(0, bundle.indexOf('e')).includes('z') ? '-z' : '-';
  const sender = options.includes('--sender') ? ['--sender'] : [];
  return parseCommand(['--server', ...sender, letters + bundle.slice(bundle.indexOf('e')), '.'], parseContext);
}

function checkRequest(command: Command, policy: ModulePolicy, { charset }: Jail): void {
  const { server, sender } = command.options.asGiven;
  if (!server || command.paths[0] !== '.') throw new UsageError('the request is not for a server');
  const refused = refusedOption(command, policy['refuse options'], charset !== undefined);
  if (refused)
    throw new SyncError(
      Exit.unsupported,
      `The server is configured to refuse ${refused.length > 1 ? '--' : '-'}${refused}`,
    );
  if (sender && !policy.readable) throw new UsageError('ERROR: module is write only');
  if ((!sender || command.options.removeSourceFiles) && !policy.writable)
    throw new UsageError('ERROR: module is read only');
}

/** The module's parameters override the client's options. */
function imposed(options: Settings, { policy, logFormat, bandwidthLimit }: TransferRequest, jail: Jail): Settings {
  const { sender } = options.asGiven;
  const lesser = (a: number, b: number) => Math.min(a || b, b || a);
  const capped = <Levels extends Partial<Record<string, number>>>(levels: Levels, limits: Levels) =>
    Object.fromEntries(
      Object.entries(levels).map(([topic, level = 0]) => [topic, Math.min(level, limits[topic] ?? 0)]),
    ) as Levels;
  const verbosity = Math.max(0, policy['max verbosity']);
  const isSpared = sender && policy['dont compress'] === '*';
  const level = isSpared && options.compress?.level !== 0 ? 1 : options.compress?.level;
  return derive(options, {
    mungeLinks: policy['munge symlinks'] ?? !servesOwnRoot(jail),
    openNoatime: policy['open noatime'] ?? options.openNoatime,
    fakeSuper: policy['fake super'] || options.fakeSuper,
    ignoreErrors: policy['ignore errors'],
    charset: options.charset && jail.charset,
    chmod: sender && policy['outgoing chmod'] ? parseChmod(policy['outgoing chmod'], 0) : options.chmod,
    compress: options.compress && { ...options.compress, level, threads: 0 },
    timeout: lesser(options.timeout, Math.max(0, policy.timeout)),
    bandwidthLimit: lesser(options.bandwidthLimit, bandwidthLimit),
    tempDir: policy.tempDir || options.tempDir,
    info: capped(options.info, infoLevels(verbosity)),
    debug: capped(options.debug, debugLevels(verbosity)),
    laxDatabase: policy['db lax'],
    logFileFormat: logFormat,
    stderr: 'client',
    xattrs: policy['fake super'] ? Math.min(options.xattrs, 1) : options.xattrs,
  });
}

const servesOwnRoot = ({ hasOwnChroot, root }: Jail) => hasOwnChroot && root.path === '/';

function moduleOf(policy: ModulePolicy, options: Settings, { jail, shared }: WorkerContext, storage: Storage): Module {
  const { root } = jail;
  const anywhere = new PathResolver(storage, {});
  const trap = options.mungeLinks
    ? ifItLeadsAnywhere(() => anywhere.at(root, '/rsyncd-munged', (directory, name) => directory.stat(name)))
    : undefined;
  if (trap && isDirectory(trap.mode)) throw new SyncError(Exit.unsupported, 'daemon security issue -- contact admin');
  const openTemp = (path: ByteString) => wrap(anywhere.openDirectory(root, path));
  const wrap = (directory: Directory) => (options.fakeSuper ? new FakeDirectory(directory) : directory);
  const rules = policy.rules
    .filter(({ dirMerge }) => !dirMerge)
    .map((rule) => ({ ...rule, sender: false, receiver: false }));
  const filterOf = (some: readonly Rule[]) => Filter.of(some, { side: 'sender', basePath: '/', environment: NO_FILES });
  return {
    name: policy.name,
    root: wrap(root),
    sharedFiles: options.fakeSuper ? undefined : shared,
    filter: filterOf(rules),
    otherSpellings: storage.store
      ? undefined
      : new OtherSpellings(rules, filterOf, !options.asGiven.sender && !options.dryRun),
    dirMerges: policy.rules.filter(({ dirMerge }) => dirMerge),
    insecureLinks: policy['insecure links'],
    maxJobs: policy['max jobs'],
    ignoreNonreadable: policy['ignore nonreadable'],
    confinesLinks: !options.mungeLinks && root.path !== '/',
    incomingChmod: policy['incoming chmod'] ? parseChmod(policy['incoming chmod'], 0) : undefined,
    openTempDirectory: policy.tempDir.startsWith('/') ? () => openTemp(policy.tempDir) : undefined,
  };
}
