// Semantic versions, and versions in Debian's style: 1.12-1, 2:8.2~rc1+dfsg-3 or 2026.01.05.
import semver from 'semver';

const MAX_LENGTH = 256;
const DEBIAN = /^(\d{1,9}:)?\d([\w.+~-]*[A-Za-z0-9+~])?$/;
const TERM = /^(>=|<=|>>|<<|[<>=^~]?)(.*)$/s;

/** `scheme` is recorded, since 1.2.3-1 was a pre-release to the kitepup that knew only semantic versions. */
export interface Versioned {
  readonly version: string;
  readonly scheme?: 'debian' | undefined;
}

const isSemanticVersion = (text: string): boolean => semver.valid(text) === text;
const isSemanticRange = (text: string): boolean => text.length <= MAX_LENGTH && semver.validRange(text) !== null;
export const isVersion = (text: string): boolean =>
  (text.length <= MAX_LENGTH && DEBIAN.test(text)) || isSemanticVersion(text);

export function isRange(text: string): boolean {
  const isTerm = (term: string) => isSemanticRange(term) || isVersion(TERM.exec(term)?.[2] ?? '');
  return isSemanticRange(text) || (text.length <= MAX_LENGTH && alternativesIn(text).flat().every(isTerm));
}

/** For a version that is being published. A hyphen and a digit start a revision, not a pre-release. */
export const schemeOf = (version: string): Versioned['scheme'] =>
  isSemanticVersion(version) && !/^[\d.]+-\d/.test(version) ? undefined : 'debian';

export function compareVersions(a: Versioned, b: Versioned): number {
  return a.scheme || b.scheme ? compareDebian(asDebian(a), asDebian(b)) : semver.compare(a.version, b.version);
}

/** A semantic pre-release is in a range only if that names one, or with `includePrerelease`. */
export function isInRange(subject: Versioned, range: string, includePrerelease = false): boolean {
  const { version, scheme } = subject;
  if (isSemanticRange(range) && !scheme)
    return semver.satisfies(version, range, { includePrerelease: includePrerelease || range.includes('-') });
  if (!scheme && !includePrerelease && version.includes('-')) return false;
  const numbers = leadingNumbers(version).join('.');
  const isPlain = (text: string) => isSemanticRange(text) && !/\w[-+~]/.test(text);
  if (isPlain(range)) return semver.satisfies(numbers, range);
  const meets = (term: string) => {
    if (isPlain(term)) return semver.satisfies(numbers, term);
    const [, operator = '', operand = ''] = TERM.exec(term) ?? [];
    const order = compareDebian(asDebian(subject), operand);
    if (operator === '^' || operator === '~')
      return order >= 0 && semver.satisfies(numbers, operator + leadingNumbers(operand).join('.'));
    return order === 0 ? operator === '' || operator.endsWith('=') : operator.startsWith(order > 0 ? '>' : '<');
  };
  return alternativesIn(range).some((terms) => terms.every(meets));
}

/** The first three, without the epoch. Semantic ranges such as ^1.2 go by them. */
function leadingNumbers(version: string): number[] {
  const [, ...numbers] = /^(?:\d+:)?(\d+)(?:\.(\d+))?(?:\.(\d+))?/.exec(version) ?? ['', '', '', ''];
  return numbers.map((digits) => Math.min(Number(digits ?? 0), Number.MAX_SAFE_INTEGER));
}

function alternativesIn(range: string): string[][] {
  return range.split('||').map((each) =>
    each
      .trim()
      .split(/(?<![<>=^ ]) +/)
      .map((term) => term.replaceAll(' ', '')),
  );
}

const asDebian = ({ version, scheme }: Versioned) =>
  scheme ? version : version.replace('-', '~').replaceAll('-', '.');

/** By epoch, upstream version and revision. Unlike dpkg, it takes 1.2-rc1 to come before 1.2. */
function compareDebian(a: string, b: string): number {
  const [left = [], right = []] = [a, b].map((version) =>
    /^(?:(\d+):)?(.*?)(?:-([^-]*))?$/s.exec(version.replace(/-(?=alpha|beta|pre|rc)/, '~'))?.slice(1),
  );
  return [0, 1, 2].reduce((order, part) => order || compareParts(left[part] ?? '', right[part] ?? ''), 0);
}

/** Text and numbers alternate. */
function compareParts(a: string, b: string): number {
  const [left = [], right = []] = [a, b].map((part) => part.split(/(\d+)/));
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const [x = '', y = ''] = [left[index], right[index]];
    const order = index % 2 === 0 ? compareText(x, y) : Math.sign(Number(BigInt(x) - BigInt(y)));
    if (order !== 0) return order;
  }
  return 0;
}

/** A tilde comes first, then the end of the text, then letters, then all else. */
function compareText(a: string, b: string): number {
  const rankOf = (character = '') =>
    character === '~' ? -1 : character === '' ? 0 : character.charCodeAt(0) + (/[A-Za-z]/.test(character) ? 0 : 256);
  for (let index = 0; index < Math.max(a.length, b.length); index++)
    if (a[index] !== b[index]) return Math.sign(rankOf(a[index]) - rankOf(b[index]));
  return 0;
}
