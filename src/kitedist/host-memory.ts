import * as v from 'valibot';
import type { ByteString } from '../engine/core/bytes.ts';
import { isWithin, lineOf } from '../engine/core/path.ts';
import type { Actions } from './actions.ts';
import { answersOf, homeFile, isAnswered, parseHostFile, sayFile, withAnswers, writeHostFile } from './host-files.ts';
import { isExcepted } from './language/model.ts';
import { attributeKindsOf, type SourceFile, type SourceList } from './source-list.ts';
import { remotePath, type Target } from './transports/transport.ts';

/** To compare less content than this each time costs no more than to remember it. */
const WORTH_REMEMBERING = 1024 * 1024;
const COST_OF_A_FILE = 4096;

type Place = Omit<Target, 'doubted' | 'attributes'>;

/** Each starts with a path on the host. */
const Pairs = v.array(v.tuple([v.string(), v.string()]));
const Stored = v.object({ attributes: Pairs, stamps: Pairs });

const isWorthRemembering = ({ withFixedTimes }: SourceList) =>
  withFixedTimes.reduce((sum, { entry }) => sum + entry.size + COST_OF_A_FILE, 0) >= WORTH_REMEMBERING;

/** Where each source lands. */
const topsOf = ({ directory, list }: Place) => list.group.placements.map(({ name }) => remotePath(directory, name));

/**
 * What earlier pushes have done that neither the sources nor a file's size and time can show. It is kept in the login's
 * home, so that it holds whichever machine pushes.
 */
export class HostMemory {
  private readonly path = homeFile('memory', this.hostName);
  /** Each path that has been given attributes, and which kinds. Any other keeps what the host has given it. */
  private attributes = new Map<ByteString, string>();
  /** For where a source lands, the `fixedTimesStamp` of the sources whose content is known to be there. */
  private stamps = new Map<ByteString, string>();
  /** The two as the host has them; undefined until they are read. */
  private stored: string | undefined;

  constructor(private readonly hostName: ByteString) {}

  /** Adds to a target which files need a closer look. Call it before any is read or sent. */
  async recall(place: Place, actions: Actions): Promise<Target> {
    const { list } = place;
    if (this.stored === undefined) await this.read(actions);
    const tops = topsOf(place);
    const stamp = isWorthRemembering(list) ? list.fixedTimesStamp : undefined;
    const isKnown = stamp !== undefined && tops.every((top) => this.stamps.get(top) === stamp);
    for (const top of isKnown ? [] : tops) this.stamps.delete(top);
    const attributes = actions.carriesAttributes && list.canReadAttributes ? this.noteAttributes(place) : new Map();
    await this.store(actions);
    return { ...place, attributes, doubted: isKnown ? [] : list.withFixedTimes };
  }

  /** The host now has the content of all the sources. */
  async confirm(target: Target, actions: Actions): Promise<void> {
    if (actions.isDryRun || !isWorthRemembering(target.list)) return;
    for (const top of topsOf(target)) this.stamps.set(top, target.list.fixedTimesStamp);
    await this.store(actions);
  }

  private noteAttributes(place: Place): Map<SourceFile, string> {
    const { list, directory, options } = place;
    const managed = new Map<SourceFile, string>();
    for (const source of this.attributes.size > 0 ? list.byPath.values() : list.withAttributes) {
      const remote = remotePath(directory, source.path);
      const kinds = [...new Set(attributeKindsOf(source) + (this.attributes.get(remote) ?? ''))].sort().join('');
      if (kinds === '') continue;
      this.attributes.set(remote, kinds);
      managed.set(source, kinds);
    }
    // What `remove` takes away is forgotten.
    const tops = topsOf(place);
    for (const remote of options.has('remove') && !list.isPartial ? this.attributes.keys() : []) {
      const path = remote.slice(remotePath(directory, 'x').length - 1) || '.';
      const isKept =
        list.byPath.has(path) || lineOf(path).some((each) => isExcepted(list.group.entry, list.localOf(each)));
      if (!isKept && tops.some((top) => isWithin(remote, top))) this.attributes.delete(remote);
    }
    return managed;
  }

  private get content() {
    return { attributes: [...this.attributes], stamps: [...this.stamps] };
  }

  private async read(actions: Actions): Promise<void> {
    const result = await actions.query(withAnswers([sayFile(this.path)]));
    // A login that may only run rsync has never stored anything.
    const found = isAnswered(result) ? parseHostFile(answersOf(result, this.path), this.path, Stored) : undefined;
    [this.attributes, this.stamps] = [new Map(found?.attributes), new Map(found?.stamps)];
    this.stored = JSON.stringify(this.content);
  }

  private async store(actions: Actions): Promise<void> {
    const { content } = this;
    if (actions.isDryRun || JSON.stringify(content) === this.stored) return;
    this.stored = JSON.stringify(content);
    const { status, lines } = await actions.run(writeHostFile(this.path, content));
    if (status !== 0 && this.attributes.size > 0)
      actions.say('warning', `Warning: an attribute that the sources lose will stay on this host: ${lines.join('; ')}`);
  }
}
