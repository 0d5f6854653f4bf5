import type { ByteString } from '../../core/bytes.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import type { Filter } from '../../filter/filter.ts';
import type { Context, Shared } from '../context.ts';
import type { Jobs } from '../jobs.ts';
import type { OwnSources } from '../own-sources.ts';
import { pathForRules, type Rules } from '../rules.ts';
import { xattrSelection, xattrsToRead } from '../xattr-selection.ts';
import { mayHaveAliases } from './aliases.ts';
import { Alternates } from './decide/alternates.ts';
import { Bases } from './decide/basis.ts';
import type { Comparer } from './decide/comparers.ts';
import { Inspector } from './decide/inspector.ts';
import type { DestinationRoot, Expected } from './destination-root.ts';
import { DestinationTree } from './destination-tree.ts';
import { FoldedNames } from './folding/folded-names.ts';
import { LookAlikes } from './look-alikes.ts';
import { Attributes } from './write/attributes.ts';
import { Backups } from './write/backups.ts';
import { Deleter } from './write/deleter.ts';
import { ExtendedAttributes } from './write/extended-attributes.ts';
import { FileMover } from './write/file-mover.ts';
import { PartialDirectory } from './write/partials.ts';
import { Replacer } from './write/replacer.ts';
import { Staging } from './write/staging.ts';

export interface DestinationConfig {
  /** The destination argument. */
  readonly path: ByteString;
  readonly expected: Expected;
  readonly rules: Rules;
  /** Given when the source is on this machine. */
  readonly ownSources?: OwnSources | undefined;
  readonly compare: Comparer;
  readonly protocol: number;
  /** There is no wire. */
  readonly local: boolean;
}

/** Puts together the parts that read and change a destination. Others name the parts that they use. */
export class Destination {
  readonly context: Shared;
  readonly tree: DestinationTree;
  readonly filter: Filter;
  readonly attributes: Attributes;
  readonly mover: FileMover;
  readonly backups: Backups | undefined;
  readonly partials: PartialDirectory | undefined;
  readonly deleter: Deleter;
  readonly names: FoldedNames;
  readonly lookAlikes: LookAlikes | undefined;
  readonly staging: Staging;
  readonly alternates: Alternates;
  readonly inspector: Inspector;
  readonly replacer: Replacer;
  readonly bases: Bases;

  constructor(
    context: Context,
    readonly config: DestinationConfig,
    readonly root: DestinationRoot,
    jobs: Jobs,
  ) {
    const { settings, paths } = context;
    this.context = context;
    const { path, ownSources, protocol } = config;
    const rules = config.rules.after(ownSources?.protect(context) ?? []);
    const anchored = paths.anchor(path);
    const found = root.directory?.path ?? (anchored.startsWith('/') ? anchored : joinPath(paths.home.path, anchored));
    const rootPath = found.replace(/(?<=.)\/+$/, '');
    const written = root.onlyName === undefined ? anchored : splitPath(anchored)[0];
    this.filter = rules.filterFor('receiver', pathForRules(paths, written, rootPath));
    const selects = xattrSelection(context, this.filter);
    const tree = new DestinationTree(context, root.directory, rootPath, xattrsToRead(settings, selects));
    this.tree = tree;
    if (ownSources?.areWritten || mayHaveAliases(context, rootPath, this.filter)) context.io.serialize();
    this.staging = new Staging(context, tree);
    const extended = new ExtendedAttributes(context, selects);
    this.attributes = new Attributes(context, tree, extended);
    this.mover = new FileMover(context, this.attributes);
    this.backups = settings.backup && new Backups(context, settings.backup, tree, this.attributes, this.mover);
    this.partials =
      settings.partialDir === undefined
        ? undefined
        : new PartialDirectory(tree, settings.partialDir, settings.delayUpdates);
    this.deleter = new Deleter(context, jobs, tree, this.filter, this.backups, protocol);
    this.names = new FoldedNames(this);
    this.deleter.maySweep = (job, swept) => this.names.maySweep(job, swept);
    this.lookAlikes = settings.doubts && new LookAlikes(settings.doubts, this);
    this.deleter.lookAlikes = this.lookAlikes;
    this.alternates = new Alternates(context, tree);
    this.inspector = new Inspector(context, tree, extended, config.compare);
    this.replacer = new Replacer(tree, this.deleter, this.backups, this.mover);
    this.bases = new Bases(this);
  }

  close(): void {
    for (const part of [this.alternates, this.staging, this.backups, this.tree]) part?.close();
  }
}
