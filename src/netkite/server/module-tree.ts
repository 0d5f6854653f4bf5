import { createHash } from 'node:crypto';
import { Allowance } from '../../engine/core/allowance.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { didYouMean } from '../../engine/core/distance.ts';
import { addTo } from '../../engine/core/group-by.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { cached, once } from '../../engine/core/once.ts';
import { joinPath, lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import { failedWith } from '../../engine/storage/error.ts';
import type { Directory } from '../../engine/storage/storage.ts';
import { DirectoryCache } from '../../engine/transfer/directory-cache.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { encode, type ModuleManifest } from '../manifest.ts';
import { packMembers } from '../packs.ts';
import { ModuleDirectory } from './module-directory.ts';
import { orderItems } from './order.ts';
import type { RuleResult } from './rule.ts';

/** Of each kind of message, a manifest carries this many. */
const MAX_MESSAGES = 100;
/** Among more modules than this, a search for a known name waits for so many times as long as the last one took. */
const FEW_MODULES = 100;
const SEARCH_INTERVAL = 10;

export const withoutRules = (path: ByteString): ByteString => `module /${path} has no rule, and inherits none`;

/** A module as it is at one moment. */
export type ResolvedModule = ReturnType<typeof resolvedAs>;

/** The modules under a server's root. */
export class ModuleTree {
  private byPath = new Map<ByteString, ModuleDirectory>();
  /** The paths that end in each name. */
  private byName = new Map<ByteString, ByteString[]>();
  private nextSearch = 0;
  private readonly latest = new Map<ByteString, { parts: readonly unknown[]; resolved: ResolvedModule }>();
  private readonly waiting = new Map<ByteString, Promise<ResolvedModule>>();
  private readonly turns = new Allowance(1);

  constructor(
    private readonly root: Directory,
    private readonly pace: Pace,
    private readonly maxMessages = MAX_MESSAGES,
  ) {}

  /** Looks at the files afresh. Clients that ask while a look is under way share the next. */
  resolve(module: ByteString): Promise<ResolvedModule> {
    const look = () => {
      this.waiting.delete(module);
      return closing(this.directories(), (cache) => this.resolveNow(module, cache));
    };
    return cached(this.waiting, module, () => this.turns.use(look));
  }

  /** The last look, for a client that has had its manifest. */
  async recall(module: ByteString): Promise<ResolvedModule> {
    const [path] = this.find(module);
    return this.latest.get(path ?? '\0')?.resolved ?? this.resolve(module);
  }

  /** Every module's path, the root's first. */
  async modules(): Promise<ByteString[]> {
    const byPath = new Map([['', this.moduleAt('')]]);
    const byName = new Map<ByteString, ByteString[]>();
    const start = performance.now();
    await closing(this.directories(), async (cache) => {
      for (const [path, each] of byPath) {
        await each.refresh(() => cache.get(path));
        for (const name of each.modules(() => cache.get(path))) {
          const inner = joinPath(path, name);
          byPath.set(inner, this.moduleAt(inner));
          addTo(byName, name, inner);
        }
      }
    });
    this.byPath = byPath;
    this.byName = byName;
    this.nextSearch = byPath.size > FEW_MODULES ? start + SEARCH_INTERVAL * (performance.now() - start) : 0;
    for (const path of this.latest.keys()) if (!byPath.has(path)) this.latest.delete(path);
    return [...byPath.keys()];
  }

  /** For reading upgrade files. The caller closes it. */
  directories(): DirectoryCache {
    return new DirectoryCache(() => this.root.openDirectory('.'));
  }

  private moduleAt(path: ByteString): ModuleDirectory {
    return this.byPath.get(path) ?? new ModuleDirectory(path, this.pace);
  }

  /** A name matches at any depth; a path, from the root or else as an ending. */
  private find(module: ByteString): ByteString[] {
    const wanted = partsOf(module).join('/');
    if (module.includes('/') && this.byPath.has(wanted)) return [wanted];
    if (module.startsWith('/')) return [];
    const matches = (this.byName.get(splitPath(wanted)[1]) ?? []).filter((path) => `/${path}`.endsWith(`/${wanted}`));
    // Tools keep copies and notes in hidden directories, which must not make a name ambiguous.
    const visible = matches.filter((path) => !/(^|\/)\./.test(path));
    return visible.length > 0 ? visible : matches;
  }

  /** A module's directory, and each above it. */
  private lineage(path: ByteString): ModuleDirectory[] {
    return [...lineOf(path), ''].map((each) => this.moduleAt(each));
  }

  /** Looks afresh at the directories down to a module, and at no other. */
  private async isStillModule(path: ByteString, cache: DirectoryCache): Promise<boolean> {
    const names = partsOf(path);
    for (const [depth, each] of this.lineage(path).reverse().entries()) {
      const open = () => cache.get(each.path);
      await each.refresh(open);
      const name = names[depth];
      if (name !== undefined && !each.hasModule(open, name)) return false;
    }
    return true;
  }

  /** With a module for each of thousands of hosts, each round must not look at them all. */
  private async findNow(module: ByteString, cache: DirectoryCache): Promise<ByteString[]> {
    const [path, ...others] = this.find(module);
    const isExact = module.includes('/') && path === partsOf(module).join('/');
    const isKnown = path !== undefined && others.length === 0 && (isExact || performance.now() < this.nextSearch);
    if (isKnown && (await this.isStillModule(path, cache))) return [path];
    await this.modules();
    return this.find(module);
  }

  private async resolveNow(module: ByteString, cache: DirectoryCache): Promise<ResolvedModule> {
    try {
      const [path, ...others] = await this.findNow(module, cache);
      if (path === undefined || others.length > 0)
        return unknownModule(module, path === undefined ? [] : [path, ...others], this.byName.keys());
      const line = this.lineage(path);
      let results: RuleResult[] = [];
      for (const each of line) results = results.concat(await each.results(() => cache.get(each.path)));
      const warnings = [...line.flatMap((each) => each.warnings), ...results.flatMap(({ warning }) => warning ?? [])];
      if (results.length === 0) warnings.push(withoutRules(path));
      return this.assemble(path, results, warnings);
    } catch (error) {
      if (!failedWith(error)) throw error;
      const errors = [`the server cannot read its modules: ${error.description}`];
      return resolvedAs({ errors, warnings: [], items: [] });
    }
  }

  private assemble(path: ByteString, results: readonly RuleResult[], warnings: readonly ByteString[]): ResolvedModule {
    const parts = [...results, ...warnings];
    const last = this.latest.get(path);
    if (last?.parts.length === parts.length && parts.every((part, index) => part === last.parts[index]))
      return last.resolved;
    const faults = results.flatMap(({ errors }) => errors);
    const { items, errors } = faults.length > 0 ? { items: [], errors: faults } : orderItems(results);
    const capped = (list: readonly ByteString[]) =>
      list.length > this.maxMessages
        ? [...list.slice(0, this.maxMessages), `and ${list.length - this.maxMessages} more`]
        : list;
    const resolved = resolvedAs({
      errors: capped(errors),
      warnings: capped(warnings),
      items: errors.length > 0 ? [] : items,
      trees: results.flatMap(({ tree }) => tree ?? []),
      commands: results.filter(({ run }) => run).map(({ source, run = '' }) => [source, run]),
      checks: results.filter(({ check }) => check).map(({ source, check = '' }) => [source, check]),
      module: path,
    });
    this.latest.set(path, { parts, resolved });
    return resolved;
  }
}

function resolvedAs(content: ModuleManifest) {
  const manifest: ModuleManifest = { ...content, revision: revisionOf(content) };
  // The upgrade file that has each content.
  const sources = new Map<string, ByteString>();
  for (const item of manifest.items) sources.set(item[9], item[0]);
  return { manifest, encoded: encode(manifest), sources, packMembers: once(() => packMembers(manifest.items)) };
}

/** It leaves out what would change no client: inode numbers, and times outside trees. */
function revisionOf({ errors, items, trees }: ModuleManifest): string {
  const hash = createHash('sha256').update(JSON.stringify([errors, trees]));
  const firstNames = new Map<string, ByteString>();
  for (const [, act, dev, name, mode, uid, gid, size, detail, , extras = {}] of items) {
    const { tree, mtime, xattrs, inode, follows, owner, group } = extras;
    if (owner ?? group) hash.update(`${owner}:${group}\0`, 'latin1');
    if (inode && !firstNames.has(inode)) firstNames.set(inode, name);
    const time = tree && !isDirectory(mode) ? mtime : '';
    const more = `${time} ${follows} ${inode && firstNames.get(inode)}\0${xattrs && JSON.stringify(xattrs)}`;
    hash.update(`${act} ${dev}\0${name}\0${mode} ${uid} ${gid} ${size} ${detail}\0${more}\0`, 'latin1');
  }
  return hash.digest('hex').slice(0, 32);
}

function unknownModule(module: ByteString, matches: readonly ByteString[], names: Iterable<ByteString>) {
  const error =
    matches.length > 0
      ? `module "${module}" could be any of /${matches.slice(0, 5).join(', /')}; give its path`
      : `unknown module "${module}"${didYouMean(module, names)}`;
  return resolvedAs({ errors: [error.replaceAll('\0', '?')], warnings: [], items: [], isUnknownModule: true });
}
