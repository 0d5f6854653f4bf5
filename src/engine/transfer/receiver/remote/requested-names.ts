import type { ByteString } from '../../../core/bytes.ts';
import { type Entry, pathOf, Role } from '../../../core/entry.ts';
import { ProtocolError } from '../../../core/errors.ts';
import { isDirectory } from '../../../core/mode.ts';
import { partsOf } from '../../../core/path.ts';
import type { Filter } from '../../../filter/filter.ts';
import { compileWildcard, hasWildcard } from '../../../filter/wildcard.ts';
import type { SourceArgument } from '../../sender/scan/argument.ts';

/** One component of the paths that were asked for. */
interface Step {
  readonly literals: Map<ByteString, Step>;
  readonly patterns: { readonly matches: (name: ByteString) => boolean; readonly step: Step }[];
  /** How many levels below it were asked for too; undefined if it is only on the way to something. */
  depth: number | undefined;
}

const createStep = (depth?: number): Step => ({ literals: new Map(), patterns: [], depth });

/** Holds a remote sender to what a client asked it for: the names in the arguments, less what the rules exclude. */
export class RequestedNames {
  private readonly top: Step | undefined;
  private lastParent: { readonly path: ByteString; readonly steps: Step[] } | undefined;

  /** Either check is left out when its argument is undefined, because only the sender can know the answer. */
  constructor(
    sources: readonly SourceArgument[] | undefined,
    private readonly filter: Filter | undefined,
    recursive: boolean,
  ) {
    this.top = sources && createStep();
    for (const { parts, wantsContents } of sources ?? []) {
      const step = parts.reduce(stepFor, this.top as Step);
      step.depth = Math.max(step.depth ?? 0, recursive ? Number.POSITIVE_INFINITY : Number(wantsContents));
    }
  }

  check(entry: Entry): void {
    const isDir = isDirectory(entry.mode);
    const mayBeExcluded = entry.name !== '.' && entry.mode !== 0 && !(entry.role & Role.implied);
    const depth = this.top ? this.depthAt(entry, this.top) : Number.POSITIVE_INFINITY;
    if (depth === undefined || (depth < 0 && !isDir && entry.mode !== 0)) {
      throw new ProtocolError(`ERROR: rejecting unrequested file-list name: ${pathOf(entry)}`);
    }
    if (mayBeExcluded && depth >= 0 && this.filter?.excludes(pathOf(entry), isDir)) {
      throw new ProtocolError(`ERROR: rejecting excluded file-list name: ${pathOf(entry)}`);
    }
    // Claiming to list a directory that we only pass through would have us delete what else is in it.
    if (depth < 1) entry.role &= ~Role.withContents;
  }

  /** The levels asked for below the entry, -1 if it is only on the way, undefined if it is not wanted at all. */
  private depthAt({ parent, name }: Entry, top: Step): number | undefined {
    if (top.depth === Number.POSITIVE_INFINITY) return top.depth;
    if (this.lastParent?.path !== parent)
      this.lastParent = { path: parent, steps: partsOf(parent).reduce(follow, [top]) };
    const steps = name === '.' ? [top] : follow(this.lastParent.steps, name);
    return steps.length === 0 ? undefined : Math.max(...steps.map(({ depth }) => depth ?? -1));
  }
}

function stepFor(from: Step, part: ByteString): Step {
  const known = from.literals.get(part);
  if (known) return known;
  const step = createStep();
  from.literals.set(part, step);
  if (hasWildcard(part) || part.includes('\\')) {
    const unescaped = part.replace(/\\(.)/gs, '$1');
    const matches = compileWildcard(part);
    from.patterns.push({ matches: (name) => name === unescaped || matches(name), step });
  }
  return step;
}

function follow(steps: Step[], name: ByteString): Step[] {
  return steps.flatMap(({ literals, patterns, depth }) => {
    const next = patterns.filter(({ matches }) => matches(name)).map(({ step }) => step);
    const literal = literals.get(name);
    if (literal) next.push(literal);
    if (depth) next.push(createStep(depth - 1));
    return next;
  });
}
