import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, joinPath, partsOf } from '../../engine/core/path.ts';
import { memoryRoot } from '../../engine/storage/backends/memory.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { InstallError, Plan } from '../../installer/plan.ts';
import { findDirectory, openDirectory } from '../../installer/state.ts';
import { type Place, Volumes } from '../../installer/volumes.ts';
import type { RoundContext } from './events.ts';

/** Where on this host the names of a module are, and which of them a server may change. */
export class TargetRoot {
  readonly volumes = new Volumes((volume) =>
    volume === '' ? this.root.openDirectory('.') : this.context.openDevice(volume),
  );
  private readonly root: Directory;
  private readonly allowed = this.context.config.get('allow').map((text) => {
    const [, dev = '', prefix = text] = /^(\/dev\/.*):(\/.*)$/s.exec(text) ?? [];
    return { dev, prefix };
  });
  private readonly isConfined = this.context.config.get('dest_root').replace(/\/+/, '') !== '';
  private bounds: readonly Place[] | undefined;

  /** `statePath` is absolute. A dry run makes no `dest_root`, and takes a missing one for empty. */
  constructor(
    private readonly context: RoundContext,
    private readonly statePath: ByteString | undefined,
  ) {
    const { config, runtime, dryRun } = context;
    const path = config.get('dest_root');
    this.root = dryRun
      ? (findDirectory(runtime.storage, path) ?? memoryRoot())
      : openDirectory(runtime.storage, path, true);
  }

  get path(): ByteString {
    return this.root.path;
  }

  /** Tells apart the roots that share a state, and stays the same if a root is moved with its state inside. */
  get identity(): ByteString {
    const { statePath = '', path } = this;
    return isWithin(statePath, path) ? `.${statePath.slice(path.length)}` : path;
  }

  createPlan(): Plan {
    return new Plan(this.volumes, this.context.runtime.storage.identity().uid);
  }

  /** Under a `dest_root`, a directory named as the device stands in for it, unless `allow` names the real one. */
  locate(plan: Plan, dev: ByteString, name: ByteString): Place {
    const isReal = !this.isConfined || this.allowed.some((allowed) => allowed.dev === dev);
    return isReal ? plan.locate(dev, name) : plan.locate('', dev + name);
  }

  /** Judged by where a name really is, so that no symlink widens the bounds. */
  check(place: Place): void {
    const { allowed, statePath } = this;
    this.bounds ??= allowed
      .filter(({ dev }) => dev === '')
      .map(({ prefix }) => this.createPlan().locate('', `${prefix}/`.replace(/\/+/g, '/')));
    const onDevice = allowed
      .filter(({ dev }) => dev !== '')
      .map(({ dev, prefix }) => ({ volume: dev, path: partsOf(prefix).join('/') }));
    const holds = ({ volume, path }: Place) => volume === place.volume && isWithin(`/${place.path}`, `/${path}`);
    if (allowed.length > 0 && !this.bounds.some(holds) && !onDevice.some(holds))
      throw new InstallError(place, 'it is outside what "allow" lets a server change');
    if (place.volume === '' && statePath && isWithin(joinPath(this.root.path, place.path), statePath)) {
      throw new InstallError(place, "it is among netkite's own records");
    }
  }

  close(): void {
    this.volumes.close();
    this.root.close();
  }
}
