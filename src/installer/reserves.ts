import { randomBytes } from 'node:crypto';
import type { ByteString } from '../engine/core/bytes.ts';
import { SyncError } from '../engine/core/errors.ts';
import { excepting } from '../engine/core/failures.ts';
import { cached } from '../engine/core/once.ts';
import { joinPath, lineOf, splitPath } from '../engine/core/path.ts';
import { bestEffort, ifPresent, tolerating } from '../engine/storage/error.ts';
import type { Directory } from '../engine/storage/storage.ts';
import { deviceOf, FULL, holdRoom } from './room.ts';
import { readRecord, type State } from './state.ts';
import type { Place, Volumes } from './volumes.ts';

const RECORD = 'reserves';
const IN_STATE = 'reserve';
/** What a file takes beyond its size, at most. */
const BLOCK_BYTES = 4096;
const SPARE_BYTES = 96 * 1024;

/** A file that a rollback would have to make, and the bytes that it would have to write. */
export interface Need extends Place {
  readonly size: number;
}

interface Reserve {
  readonly directory: Directory;
  /** Undefined for the one in the state directory. */
  readonly place?: Place;
}

export const originalName = (id: string, index: number | string): ByteString => `${id}-${index}`;

/**
 * A private directory on each file system where a rollback would write: in the state directory, and elsewhere as near
 * the top as may be. It holds room, and a link to each replaced file of which the state has only a copy.
 */
export class Reserves {
  private loaded: Map<number | undefined, Reserve> | undefined;
  private readonly byHolder = new Map<ByteString, Directory | undefined>();

  constructor(
    private readonly state: State,
    private readonly volumes: Volumes,
  ) {}

  get directories(): Directory[] {
    return [...this.byDevice.values()].map(({ directory }) => directory);
  }

  /** That of the file system where a file is or would be. Undefined if there is none and none can be made. */
  of({ volume, path }: Place): Directory | undefined {
    const [parent] = splitPath(path);
    return cached(this.byHolder, `${volume}\0${parent}`, () => this.findOrMake(volume, parent));
  }

  /** Holds room for these files, and `stateBytes` more in the state directory. With `isAll`, it gives up any other. */
  hold(needs: readonly Need[], stateBytes: number, isAll: boolean): void {
    const bytes = new Map([[this.inState(), stateBytes]]);
    for (const need of needs) {
      const reserve = this.of(need);
      bytes.set(reserve, (bytes.get(reserve) ?? 0) + need.size + BLOCK_BYTES);
    }
    for (const [reserve, count] of bytes) if (reserve) holdRoom(reserve, count + SPARE_BYTES, isAll);
    if (isAll) this.remove((reserve) => !bytes.has(reserve));
  }

  /** Removes the links of those rounds. */
  dropOriginals(isUnwanted: (id: string) => boolean): void {
    for (const directory of this.directories) {
      for (const name of directory.list()) {
        const id = /^(\w+)-\d+$/.exec(name)?.[1];
        if (id !== undefined && isUnwanted(id)) directory.removeFile(name);
      }
    }
  }

  /** The one in the state directory stays. The record is left too, since that might need room. */
  remove(isUnwanted: (reserve: Directory) => boolean): void {
    for (const [device, { directory, place }] of this.byDevice) {
      if (!place || !isUnwanted(directory)) continue;
      for (const file of directory.list()) directory.removeFile(file);
      const [holder, name] = this.volumes.holder(place);
      holder.removeDirectory(name);
      this.byDevice.delete(device);
      this.byHolder.clear();
    }
  }

  private get byDevice(): Map<number | undefined, Reserve> {
    if (this.loaded) return this.loaded;
    const { directory } = this.state;
    this.loaded = new Map();
    this.add(ifPresent(() => directory.openDirectory(IN_STATE)));
    for (const place of readRecord<{ places: Place[] }>(directory, RECORD)?.places ?? [])
      this.add(this.reopen(place), place);
    return this.loaded;
  }

  /** The state has a copy of all that matters, so a reserve that is out of reach is done without. */
  private reopen(place: Place): Directory | undefined {
    const open = () => {
      const [holder, name] = this.volumes.holder(place);
      const { uid, mode = 0 } = holder.stat(name) ?? {};
      const isPrivate = (mode & 0o077) === 0 && uid === this.state.directory.stat(RECORD)?.uid;
      // Some file systems give everything one owner and mode.
      const isLikeHolder = uid === holder.stat('.')?.uid;
      return isPrivate || isLikeHolder ? holder.openDirectory(name) : undefined;
    };
    return excepting(SyncError, () => bestEffort(open));
  }

  private add(directory: Directory | undefined, place?: Place): Directory | undefined {
    if (!directory) return undefined;
    this.state.keepOpen(directory);
    this.byDevice.set(deviceOf(directory), { directory, place });
    return directory;
  }

  private inState(): Directory | undefined {
    const { directory } = this.state;
    const make = () => directory.makeDirectory(IN_STATE, 0o700) ?? directory.openDirectory(IN_STATE);
    return this.byDevice.get(deviceOf(directory))?.directory ?? this.add(tolerating(make, ...FULL));
  }

  private findOrMake(volume: ByteString, parent: ByteString): Directory | undefined {
    const { state, volumes } = this;
    const line = [...lineOf(parent), ''].flatMap((path) => {
      const device = ifPresent(() => deviceOf(volumes.directory(volume, path)));
      return device === undefined ? [] : [{ path, device }];
    });
    const device = line[0]?.device;
    if (device === deviceOf(state.directory)) return this.inState();
    if (this.byDevice.has(device)) return this.byDevice.get(device)?.directory;
    const name = `.install-${randomBytes(4).toString('hex')}.reserve`;
    const places = [...this.byDevice.values()].flatMap(({ place }) => place ?? []);
    for (const { path } of line.filter((each) => each.device === device).reverse()) {
      const place = { volume, path: joinPath(path, name) };
      const made = bestEffort(() => {
        state.write(RECORD, { places: [...places, place] });
        volumes.directory(volume, path).makeDirectory(name, 0o700);
        return volumes.directory(volume, path).openDirectory(name);
      });
      if (made) return this.add(made, place);
    }
    return undefined;
  }
}
