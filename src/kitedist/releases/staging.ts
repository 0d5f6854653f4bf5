// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text

import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { shellQuote } from '../../engine/core/text.ts';
import { shortHash } from '../host-files.ts';
import { isPreparing } from '../language/model.ts';
import type { SpecialCommands } from '../special-commands.ts';
import { quotePath } from '../transports/shell-text.ts';
import type { Comparison, Target } from '../transports/transport.ts';
import { isEmpty, Updater } from '../updater.ts';
import type { AtomicInstall } from './atomic-install.ts';

const hashOf = ({ differences, extras }: Comparison) =>
  shortHash(JSON.stringify([differences.map(({ source }) => source.path), extras.toSorted()]));

/** Makes the next release of one atomic install on one host, beside the live one. */
export class Staging {
  private chosen: Comparison = { differences: [], extras: [] };
  private updater = new Updater(this.target, this.install.actions);
  /** The host needs a release that it does not have. */
  isNew = false;

  constructor(
    readonly install: AtomicInstall,
    private readonly target: Target,
    readonly id: string,
  ) {}

  /** The host has gone live with these sources before this run. */
  get wasLive(): boolean {
    return this.install.record.live?.id === this.id;
  }

  /** Finds out what the host needs. The lock is taken only if that is anything, so an idle run disturbs no other. */
  async survey(keep: number | undefined, isUnchecked: boolean): Promise<void> {
    const { install } = this;
    const { record } = install;
    if (this.wasLive && record.isTidy && !record.isNewKeep(keep) && !install.isUnfinished && !isUnchecked) {
      await this.compare();
      if (!this.isNew || this.target.options.has('verify')) return;
    }
    await install.take(keep);
    await this.compare();
  }

  /** Stages the release. Gives what was changed in it, or in a dry run would be. */
  async fill(): Promise<Comparison> {
    return this.updater.apply(this.chosen, await this.install.stage(this.id));
  }

  /** Runs the `prepare` or the `once` commands in the staged release. */
  async run(kind: 'prepare' | 'once', commands: SpecialCommands): Promise<void> {
    const { install } = this;
    const { staged, lock, group } = install;
    if (!staged || group.entry[kind].length === 0) return;
    await install.linkShared();
    const enter = `${lock.check}; cd ${quotePath(install.pathOf(staged))} || exit; export REMFILE="$PWD"`;
    // The migration of a run that was killed or overtaken may still be going on.
    const waiting = (script: ByteString) =>
      `${lock.check}; { flock 9 2>/dev/null; (${script}) 9<&-; } 9<"\${d%/*}/"; exit`;
    await commands.inRelease(kind, staged.id, (command) => {
      const script = `${enter}; eval ${shellQuote(command)}`;
      return kind === 'once' ? waiting(script) : script;
    });
  }

  /** Notes what the commands have made of the staged release, so that later pushes do not take that for damage. */
  async seal(): Promise<void> {
    const { install, target } = this;
    const { staged, data, record, group, actions } = install;
    if (!staged || !isPreparing(group.entry)) return;
    const directory = install.pathOf(staged);
    await data.inspect();
    const left = await new Updater({ ...target, directory, doubted: [] }, actions).compare(data);
    const built = new Set([...(record.live?.prepared?.built ?? []), ...(await data.builtRules(directory))]);
    staged.prepared = { differences: hashOf(left), built: [...built] };
  }

  private async compare(): Promise<void> {
    const { install, target, wasLive } = this;
    const { record, data, group } = install;
    await data.inspect();
    // The ID covers the content, which was compared when that release was made.
    this.updater = new Updater({ ...target, doubted: wasLive ? [] : target.list.files }, install.actions);
    const chosen = await this.updater.compare(data);
    const isAsPrepared = wasLive && record.live?.prepared?.differences === hashOf(chosen);
    const needsPreparing = !wasLive && isPreparing(group.entry);
    this.isNew = !(isEmpty(chosen) || isAsPrepared) || needsPreparing || data.isUnlinked || record.isPlainDirectory;
    this.chosen = chosen;
    if (this.isNew && chosen.extras.length > 0 && !target.options.has('allowempty')) this.refuseEmptySource();
  }

  private refuseEmptySource(): void {
    const { list, directory } = this.target;
    if ([...list.byPath.values()].some(({ entry }) => !isDirectory(entry.mode))) return;
    const advice = 'if that is meant, use -oallowempty';
    throw new SyncError(Exit.fileIo, `${list.localOf('')} has no files, and would empty ${directory}; ${advice}`);
  }
}
