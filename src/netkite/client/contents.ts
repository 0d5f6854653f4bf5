import type { ByteString } from '../../engine/core/bytes.ts';
import { asSyncError, Exit } from '../../engine/core/errors.ts';
import { readRange } from '../../engine/storage/files/read-range.ts';
import type { File, OpenOptions, Stat } from '../../engine/storage/storage.ts';
import { DirectoryWrapper } from '../../engine/storage/wrappers/wrapper.ts';
import { fetchInto, fetchObjects, SMALLEST_BASIS, type Wanted } from '../../installer/fetch.ts';
import type { Change } from '../../installer/plan.ts';
import type { Volumes } from '../../installer/volumes.ts';
import type { ModuleManifest } from '../manifest.ts';
import {
  fileHolding,
  MAX_MEMBER_BYTES,
  MAX_PACK_BYTES,
  MAX_PACK_MEMBERS,
  type PackMember,
  packMembers,
  packName,
  sizeOfPack,
} from '../packs.ts';
import type { ModuleSource } from './module-source.ts';
import type { RoundProgress } from './round.ts';

/** A shorter run is fetched file by file. */
const SHORTEST_PACK = 16;

/** The contents that a round needs, each under its SHA-256: files in a scratch directory, and parts of packs there. */
export class FetchedContents extends DirectoryWrapper {
  private readonly packed = new Map<string, readonly [pack: ByteString, position: number, size: number]>();
  private readonly buffer = Buffer.alloc(MAX_MEMBER_BYTES);
  private readonly member = fileHolding(this.buffer);
  private open: { readonly name: ByteString; readonly file: File } | undefined;

  /** Each content comes from the first module that has it. Gives the bytes that came over the wire. */
  async fetch(changes: readonly Change[], modules: RoundProgress['modules'], volumes: Volumes): Promise<number> {
    let [rest, bytes] = [changes, 0];
    for (const { server, manifest } of modules) {
      if (!manifest) continue;
      const offered = new Set<string | undefined>(manifest.items.map((item) => item[9]));
      const isOffered = ({ after }: Change) => offered.has(after?.sha256);
      bytes += await this.fetchFrom(server, manifest, rest.filter(isOffered), volumes);
      rest = rest.filter((change) => !isOffered(change));
    }
    return bytes;
  }

  private async fetchFrom(server: ModuleSource, manifest: ModuleManifest, changes: Change[], volumes: Volumes) {
    const { real, packed } = this;
    const packs = packsFor(changes, manifest);
    let bytes = 0;
    try {
      bytes = await fetchInto(real, packs, server);
      for (const { name, members } of packs) {
        let position = 0;
        for (const { sha256, size } of members) {
          packed.set(sha256, [name, position, size]);
          position += size;
        }
      }
    } catch (error) {
      // The module has changed since its manifest, but what we need may still be there.
      if (![Exit.partial, Exit.vanished].some((code) => code === asSyncError(error).exitCode)) throw error;
    }
    const rest = changes.filter(({ after }) => !packed.has(after?.sha256 ?? ''));
    return bytes + (await fetchObjects(rest, volumes, server, real));
  }

  /** A part of a pack is no file that could be moved into place. */
  override stat(name: ByteString): Stat | undefined {
    return this.packed.has(name) ? undefined : this.real.stat(name);
  }

  /** A part of a pack can be read only until the next is opened. */
  override openFile(name: ByteString, options?: OpenOptions): File {
    const [pack, position = 0, size = 0] = this.packed.get(name) ?? [];
    if (pack === undefined) return this.real.openFile(name, options);
    if (this.open?.name !== pack) {
      this.close();
      this.open = { name: pack, file: this.real.openFile(pack) };
    }
    const content = this.buffer.subarray(0, size);
    readRange(this.open.file, content, content.length, position);
    this.member.adopt(content);
    return this.member.rewind();
  }

  /** The scratch directory stays open. */
  override close(): void {
    this.open?.file.close();
    this.open = undefined;
  }
}

function packsFor(changes: readonly Change[], { items, revision }: ModuleManifest) {
  const wanted = new Set<string | undefined>();
  for (const { before, after, inPlace } of changes)
    if (!inPlace && (before?.size ?? 0) < SMALLEST_BASIS) wanted.add(after?.sha256);
  if (!revision || wanted.size < SHORTEST_PACK) return [];
  const all = packMembers(items);
  const packs: (Wanted & { members: PackMember[] })[] = [];
  for (let first = 0; first < all.length; ) {
    const members: PackMember[] = [];
    let room = MAX_PACK_BYTES;
    for (let next = all[first]; next && wanted.has(next.sha256); next = all[first + members.length]) {
      room -= next.size;
      if (room < 0 || members.length === MAX_PACK_MEMBERS) break;
      members.push(next);
    }
    if (members.length >= SHORTEST_PACK)
      packs.push({ name: packName(revision, first, members.length), size: sizeOfPack(members), members });
    first += members.length || 1;
  }
  return packs;
}
