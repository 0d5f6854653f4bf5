import type { ByteString } from '../../engine/core/bytes.ts';
import { isDirectory } from '../../engine/core/mode.ts';
import { isWithin, lineOf, partsOf, splitPath } from '../../engine/core/path.ts';
import { shellQuote } from '../../engine/core/text.ts';
import type { Actions } from '../actions.ts';
import { answersOf, withAnswers } from '../host-files.ts';
import { isExcepted } from '../language/model.ts';
import { type Comparison, quotePath, type Target } from '../transports/transport.ts';

/** What in a release is the host's own, and must outlive it: the `shared` paths, and what the host has written. */
export class HostData {
  /** Some shared path is not linked into the live release. */
  isUnlinked = false;
  private readonly shared: readonly ByteString[];
  /** The shared paths that the host does not have yet, which the sources may supply. */
  private lacking: readonly ByteString[] = [];
  private readonly excepted: readonly ByteString[];

  constructor(
    private readonly actions: Actions,
    private readonly target: Target,
  ) {
    const { entry, shared } = target.list.group;
    const root = target.list.localOf('').replace(/\/?$/, '/');
    this.shared = shared.map(({ path }) => path);
    this.excepted = [...entry.excepted]
      .filter((local) => local.startsWith(root))
      .map((local) => local.slice(root.length))
      .filter((path) => this.isHostsPlace(path));
  }

  async inspect(): Promise<void> {
    const { directory } = this.target;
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
    return this.target.list.group.shared.flatMap(({ path, isDirectory: isMade }) => {
      const [word, link] = [shellQuote(path), shellQuote(this.linkTo(path))];
      const place = `"$live.shared/"${word}`;
      return [
        `test -z "$from" || ! present "$from/"${word} || share "$from" ${word} ${link}`,
        // A new release has only a copy of what the live one had there.
        ...(isNew ? [`! present ${place} || discard "$to/"${word}`] : []),
        `share "$to" ${word} ${link}`,
        ...(isMade ? [`present ${place} || mkdir -p ${place}`] : []),
      ];
    });
  }

  /**
   * Steps that bring what the host has written in `$from`, which is live, to `$to`. A new release is a clone, so it lacks
   * only the files that have no second link.
   */
  async carrySteps(isNew: boolean): Promise<ByteString[]> {
    const hasPatterns = this.target.list.group.entry.exceptPatterns.length > 0;
    const keepsExtras = isNew && !this.target.options.has('remove');
    const found = hasPatterns || keepsExtras ? await this.list('"$d/"', isNew ? '-links 1' : '', keepsExtras) : [];
    const others = found.filter((path) => !this.excepted.some((excepted) => isWithin(path, excepted)));
    return [...this.excepted, ...others].map((path) => `carry "$from" "$to" ${shellQuote(path)}`);
  }

  /** Steps for what was written in the previous release since the switch began, by a process that was still in it. */
  async lateSteps(wasNew: boolean): Promise<ByteString[]> {
    const { excepted, exceptPatterns } = this.target.list.group.entry;
    const keepsExtras = wasNew && !this.target.options.has('remove');
    if (!keepsExtras && excepted.size + exceptPatterns.length === 0) return [];
    const found = await this.list('"$d.previous/"', '-links 1 -newer "$d.switched"', keepsExtras);
    return found.map((path) => `carry_newer "$live.previous" "$live" ${shellQuote(path)}`);
  }

  /** The host's own files among those that pass the tests of `find`. */
  private async list(top: ByteString, tests: string, keepsExtras: boolean): Promise<ByteString[]> {
    const { directory, list } = this.target;
    const find = `find . ! -type d ${tests} -print0 2>/dev/null | tr '\\n\\0' '\\1\\n' | sed 's|^./|kitedist-path |'`;
    const script = withAnswers([
      `d=${quotePath(directory)}; case $d in /*) ;; *) d=$PWD/$d; esac`,
      `(LC_ALL=C; export LC_ALL; cd ${top} 2>/dev/null && ${find})`,
    ]);
    const isOwn = (path: ByteString) =>
      keepsExtras || lineOf(path).some((each) => isExcepted(list.group.entry, list.localOf(each)));
    return answersOf(
      await this.actions.query(script),
      directory,
    )('path')
      .map((path) => path.replaceAll('\x01', '\n'))
      .filter((path) => this.isHostsPlace(path) && isOwn(path));
  }

  /** It is inside the release, is not shared, and neither is a source nor lies below one that is no directory. */
  private isHostsPlace(path: ByteString): boolean {
    const { byPath } = this.target.list;
    const parts = partsOf(path);
    if (parts.length === 0 || parts.includes('..') || parts.join('/') !== path || byPath.has(path)) return false;
    const isBlocked = lineOf(path).some((each) => byPath.has(each) && !isDirectory(byPath.get(each)?.entry.mode ?? 0));
    return !isBlocked && !this.shared.some((each) => isWithin(path, each));
  }

  /** Relative, so that it holds wherever the host's tree is mounted. */
  private linkTo(path: ByteString): ByteString {
    return `${'../'.repeat(partsOf(path).length)}${splitPath(this.target.directory)[1]}.shared/${path}`;
  }
}
