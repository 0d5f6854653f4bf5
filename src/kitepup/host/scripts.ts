import { asSyncError, Exit, SyncError } from '../../engine/core/errors.ts';
import { rewording } from '../../engine/core/failures.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { converse } from '../../engine/transport/converse.ts';
import { labelOf } from '../formats/catalog.ts';
import type { PackageManifest } from '../formats/manifest.ts';
import type { ManagedHost } from './managed-host.ts';
import type { PendingScript } from './records.ts';

const SILENT_SECONDS = 900;

type ScriptEvent = PendingScript['event'];

/** The scripts that these packages have for an event. */
export function scriptsFor(event: ScriptEvent, manifests: readonly PackageManifest[]): PendingScript[] {
  const having = manifests.filter(({ scripts }) => scripts.some((script) => script.event === event));
  return having.map(({ name }) => ({ name, event }));
}

/** Each stays pending until its package has gone. The first to fail stops the rest. */
export async function runBeforeRemove(leaving: readonly PackageManifest[], host: ManagedHost): Promise<void> {
  for (const script of scriptsFor('before-remove', leaving)) {
    const manifest = leaving.find(({ name }) => name === script.name) as PackageManifest;
    if (!isAllowed(script.event, manifest, host)) continue;
    const others = host.inventory.pending?.filter(({ name, event }) => name !== script.name || event !== script.event);
    host.setPending([...(others ?? []), script]);
    await run(script.event, manifest, host);
  }
}

/** Runs those that are pending. One that fails holds back only the packages that require its own. */
export async function runAfterInstall(isChosen: (name: string) => boolean, host: ManagedHost): Promise<void> {
  const failures: string[] = [];
  const held = new Set<string>();
  for (const { release } of host.inventory.packages) {
    const isThis = ({ name, event }: PendingScript) => name === release.name && event === 'after-install';
    if (release.requires.some(({ name }) => held.has(name))) held.add(release.name);
    if (held.has(release.name) || !isChosen(release.name) || !host.inventory.pending?.some(isThis)) continue;
    const manifest = host.manifestOf(release);
    if (!isAllowed('after-install', manifest, host)) continue;
    try {
      await run('after-install', manifest, host);
      host.setPending(host.inventory.pending.filter((script) => !isThis(script)));
    } catch (error) {
      host.invocation.runtime.signal.throwIfAborted();
      failures.push(asSyncError(error).message);
      held.add(release.name);
    }
  }
  if (failures.length > 0) throw new SyncError(Exit.ipc, `${failures.join('; ')}; the next update tries again`);
}

const titleOf = (event: ScriptEvent, manifest: PackageManifest) => `the ${event} script of ${labelOf(manifest)}`;

function isAllowed(event: ScriptEvent, manifest: PackageManifest, { subscription, invocation }: ManagedHost): boolean {
  const remedy =
    event === 'after-install' ? 'update --allow-scripts runs it' : 'this host has not been given --allow-scripts';
  if (!subscription.record.allowScripts) invocation.warn(`${titleOf(event, manifest)} was not run; ${remedy}`);
  return subscription.record.allowScripts;
}

/** In `sh`, in the root. */
async function run(event: ScriptEvent, manifest: PackageManifest, host: ManagedHost): Promise<void> {
  const { runtime, emit } = host.invocation;
  const { path } = host.root;
  const env = { ...runtime.env, KITEPUP_ROOT: path, KITEPUP_PACKAGE: manifest.name, KITEPUP_VERSION: manifest.version };
  const failure = (cause: string) => new SyncError(Exit.ipc, `${titleOf(event, manifest)} ${cause}`);
  host.hasRunScripts = true;
  for (const { text } of manifest.scripts.filter((script) => script.event === event)) {
    const script = `cd ${shellQuote(path)} && {\n:\n${text}\n} </dev/null 2>&1\n`;
    const { status, lines, errors } = await rewording(
      () => converse(['/bin/sh'], script, { ...runtime, env }, SILENT_SECONDS),
      (error) =>
        asSyncError(error).exitCode === Exit.timeout ? failure(`was silent for ${SILENT_SECONDS} seconds`) : error,
    );
    for (const message of [...lines, ...errors]) emit({ type: 'message', message });
    if (status !== 0) throw failure(`exited with ${status}`);
  }
}
