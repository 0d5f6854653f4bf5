import type { ByteString } from '../../engine/core/bytes.ts';
import { isWithin, joinPath, lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Actions } from '../actions.ts';
import { answersOf, withAnswers } from '../host-files.ts';
import { isPreparing } from '../language/model.ts';
import type { SourceGroup } from '../selection.ts';
import type { SourceList } from '../source-list.ts';
import { quotePath } from '../transports/shell-text.ts';
import type { Comparison } from '../transports/transport.ts';
import type { HostRelease } from './record.ts';

const stepsFor = (carry: string, paths: readonly ByteString[]) =>
  paths.map((path) => `${carry} "$from" "$to" ${shellQuote(path)}`);

/** What in a release is the host's own, and must outlive it: the `shared` paths, and what the host has written. */
export class HostData {
  /** Some shared path is not linked into the live release. */
  isUnlinked = false;
  private readonly source = (this.group.placements[0]?.local ?? '').replace(/\/?$/, '/');
  private readonly shared = this.group.shared.map(({ path }) => path);
  /** The shared paths that the host does not have yet, which the sources may supply. */
  private lacking: readonly ByteString[] = [];
  private readonly excepted = [...this.group.entry.excepted]
    .filter((local) => local.startsWith(this.source))
    .map((local) => local.slice(this.source.length))
    .filter((path) => this.isHostsPlace(path));
  private readonly patterns = this.group.entry.exceptPatterns;
  /** Without `remove`, whatever is not a source is the host's own. */
  private readonly keepsExtras = !this.group.options.has('remove');

  constructor(
    private readonly actions: Actions,
    private readonly group: SourceGroup,
    private readonly sources: SourceList | undefined,
    /** After DEST, names the file whose time is when staging began. */
    private readonly stagedMark: string,
  ) {}

  async inspect(): Promise<void> {
    const { directory } = this.group;
    const answers = await this.actions.ask(
      this.shared.map((path) => {
        const paths = `l=${quotePath(`${directory}/${path}`)}; s=${quotePath(`${directory}.shared/${path}`)}`;
        const isLinked = `test "$(readlink "$l")" = ${shellQuote(this.linkTo(path))}`;
        return `${paths}; ${isLinked} && printf linked; test -e "$l" || test -e "$s" || printf lacking; echo`;
      }),
    );
    this.isUnlinked = answers.some((answer) => !answer.startsWith('linked'));
    this.lacking = this.shared.filter((_, index) => answers[index]?.endsWith('lacking'));
  }

  /** Takes the host's own out of a comparison. */
  spare({ differences, extras }: Comparison): Comparison {
    const supplied = this.shared.filter((path) => !this.lacking.includes(path));
    const kept = [...this.shared, ...this.excepted];
    return {
      differences: differences.filter(({ source }) => !supplied.some((path) => isWithin(source.path, path))),
      extras: extras.filter((extra) => !kept.some((path) => isWithin(extra, path) || isWithin(path, extra))),
    };
  }

  /** Steps that link the shared paths into `$to`, after making shared what `$from`, which is live, has at them. */
  shareSteps(isNew: boolean): ByteString[] {
    return this.group.shared.flatMap(({ path, isDirectory }) => {
      const [word, link] = [shellQuote(path), shellQuote(this.linkTo(path))];
      const place = `"$live.shared/"${word}`;
      return [
        `test -z "$from" || ! present "$from/"${word} || share "$from" ${word} ${link} 'the live release'`,
        // A new release has only a copy of what the live one had there.
        ...(isNew ? [`! present ${place} || discard "$to/"${word}`] : []),
        `share "$to" ${word} ${link} 'the ${isNew ? 'sources' : 'earlier release'}'`,
        ...(isDirectory ? [`present ${place} || mkdir -p ${place} || test -n "$back"`] : []),
      ];
    });
  }

  /** Steps to take before the live release is copied. A copy has no hard links to tell which files are new. */
  get stagingSteps(): ByteString[] {
    return isPreparing(this.group.entry) ? [`true >"$live${this.stagedMark}"`] : [];
  }

  /** Steps that mark when a switch begins. Until it is done, `DEST.served` tells when the live release went live. */
  markingSteps(isNew: boolean): ByteString[] {
    const mark = 'true >"$live.switched"';
    return isNew ? [mark] : ['test -e "$live.served" || mv "$live.switched" "$live.served" || true', `${mark} || true`];
  }

  /** The rules under which `prepare` and `once` have written in the staged release at `directory`. */
  async builtRules(directory: ByteString): Promise<ByteString[]> {
    const mark = `d=${quotePath(this.group.directory)}`;
    const findIn = (path: ByteString) =>
      `${mark}; find ${quotePath(`${directory}/${path}`)} ${this.sinceStaged} 2>/dev/null`;
    const paths = await this.actions.which(this.excepted, findIn);
    const written = this.patterns.length > 0 ? await this.find(quotePath(directory), this.sinceStaged) : [];
    return [...paths, ...written.flatMap((path) => this.rulesFor(path))];
  }

  /**
   * Steps that bring what the host has written in `$from`, which is `live`, to `$to`. What `prepare` has built belongs to
   * its release, so under those rules only the files that were written afterwards are the host's.
   */
  async carrySteps(isNew: boolean, live: HostRelease, to: HostRelease): Promise<ByteString[]> {
    const built = [to, ...(isNew ? [] : [live])].flatMap(({ prepared }) => prepared?.built ?? []);
    const whole = this.excepted.filter((path) => !built.includes(path));
    const isBuilt = (path: ByteString) => this.rulesFor(path).some((rule) => built.includes(rule));
    const files = async (isWanted: boolean, tests: string) =>
      (isWanted ? await this.find('"$d/"', `! -type d ${tests}`) : []).filter(
        (path) => !whole.some((each) => isWithin(path, each)),
      );
    const hasPatterns = this.patterns.length > 0;
    if (isNew) {
      // A clone lacks only the files that have no second link.
      const fresh = await files(
        hasPatterns || this.keepsExtras || built.length > 0,
        to.prepared ? this.sinceStaged : '-links 1',
      );
      return stepsFor('carry', [...whole, ...fresh.filter((path) => this.keepsExtras || this.isExcepted(path))]);
    }
    const matching = (await files(hasPatterns, '')).filter((path) => this.isExcepted(path) && !isBuilt(path));
    const fresh = await files(this.keepsExtras || built.length > 0, '-newer "$d.served"');
    // A file that both have may be a source, and the earlier release must have its own.
    const added = this.keepsExtras ? fresh.filter((path) => !this.isExcepted(path)) : [];
    return [
      ...stepsFor('carry', [...whole, ...matching, ...fresh.filter(isBuilt)]),
      ...stepsFor('carry_missing', added),
    ];
  }

  /** Steps for what was written in the previous release since the switch began, by a process that was still in it. */
  async lateSteps(wasNew: boolean): Promise<ByteString[]> {
    const keepsExtras = wasNew && this.keepsExtras;
    if (!keepsExtras && this.excepted.length + this.patterns.length === 0) return [];
    const found = await this.find('"$d.previous/"', '! -type d -links 1 -newer "$d.switched"');
    return found
      .filter((path) => keepsExtras || this.isExcepted(path))
      .map((path) => `carry_newer "$live.previous" "$live" ${shellQuote(path)}`);
  }

  private get sinceStaged(): string {
    return `-newer "$d${this.stagedMark}"`;
  }

  /** The paths below `top` that pass the tests of `find`, and may be the host's own. */
  private async find(top: ByteString, tests: string): Promise<ByteString[]> {
    const { directory } = this.group;
    const find = `find . ${tests} -print0 2>/dev/null | tr '\\n\\0' '\\1\\n' | sed -n 's|^\\./|kitedist-path |p'`;
    const script = withAnswers([
      `d=${quotePath(directory)}; case $d in /*) ;; *) d=$PWD/$d; esac`,
      `(LC_ALL=C; export LC_ALL; cd ${top} 2>/dev/null && ${find})`,
    ]);
    const answers = answersOf(await this.actions.query(script), directory);
    return answers('path')
      .map((path) => path.replaceAll('\x01', '\n'))
      .filter((path) => this.isHostsPlace(path));
  }

  /** The `except` paths, and the texts of the patterns, that leave out a path or a directory above it. */
  private rulesFor(path: ByteString): ByteString[] {
    return lineOf(path).flatMap((each) => [
      ...(this.group.entry.excepted.has(this.source + each) ? [each] : []),
      ...this.patterns.filter((pattern) => pattern.test(joinPath(this.source, each))).map(({ source }) => source),
    ]);
  }

  private isExcepted(path: ByteString): boolean {
    return this.rulesFor(path).length > 0;
  }

  /** It is inside the release, and is neither shared nor a source. */
  private isHostsPlace(path: ByteString): boolean {
    const parts = partsOf(path);
    const isInside = parts.length > 0 && !parts.includes('..') && parts.join('/') === path;
    return isInside && !this.sources?.byPath.has(path) && !this.shared.some((each) => isWithin(path, each));
  }

  /** Relative, so that it holds wherever the host's tree is mounted. */
  private linkTo(path: ByteString): ByteString {
    return `${'../'.repeat(partsOf(path).length)}${splitPath(this.group.directory)[1]}.shared/${path}`;
  }
}
