// The functions that the scripts of an atomic install may call. `$live` is DEST, as an absolute path.

const FUNCTIONS: Record<string, string> = {
  /** Puts a symlink to $1 at $2 in one step. Only GNU's mv has -T, and only the BSDs' has -h. */
  point: `rm -f "$live.link"; ln -s "$1" "$live.link" && {
    mv -T "$live.link" "$2" 2>/dev/null || mv -h "$live.link" "$2" 2>/dev/null || { rm "$live.link"; ln -sfn "$1" "$2"; }
  }`,

  /** Copies the directory $1 to $2, with hard links where the host allows. */
  clone: `cp -al "$1/." "$2" 2>/dev/null || {
    discard "$2" && mkdir "$2" && (cd "$1" && { pax -rwl -pe . "$2" 2>/dev/null || cp -pR . "$2"; })
  }`,

  /** Makes the path $3 of the release $2 what it is in the release $1, if it is there. */
  carry: `present "$1/$3" && test ! "$1/$3" -ef "$2/$3" || return 0
  above=$(dirname "$2/$3"); discard "$2/$3" || return
  test -d "$above" || { (cd "$1" && cp -al --parents "./$3" "$2" 2>/dev/null) && return; }
  discard "$2/$3" && mkdir -p "$above" || return
  if test -d "$1/$3" && test ! -h "$1/$3"; then clone "$1/$3" "$2/$3"
  else ln -P "$1/$3" "$2/$3" 2>/dev/null || cp -pRP "$1/$3" "$2/$3"; fi`,

  /** The same, unless the copy in $2 is as new. */
  carry_newer: `present "$2/$3" && test ! "$1/$3" -nt "$2/$3" || carry "$@"`,

  /**
   * Makes the path $2 of the release $1 a symlink to $3. What is there becomes the shared copy. If there is one already,
   * it is moved beside that.
   */
  share: `test -h "$1/$2" && test "$(readlink "$1/$2")" = "$3" && return
  place=$live.shared/$2
  mkdir -p "$(dirname "$place")" "$(dirname "$1/$2")" || return
  if present "$1/$2" && present "$place"; then
    n=1; while present "$place.found-$n"; do n=$((n + 1)); done
    mv "$1/$2" "$place.found-$n" && echo "$2 was no link to the shared copy, and is kept as $place.found-$n" || return
  elif present "$1/$2"; then mv "$1/$2" "$place" || return
  fi
  ln -sn "$3" "$1/$2"`,

  /** Removes $1, even if it has directories that cannot be written. */
  discard: `present "$1" || return 0
  rm -rf "$1" 2>/dev/null || { find "$1" -type d -exec chmod u+rwx {} \\; ; rm -rf "$1"; }`,

  present: 'test -e "$1" || test -h "$1"',
};

/** The steps, of which the first to fail ends the script, after the functions that they use. */
export function scriptOf(steps: readonly string[]): string {
  let script = steps.map((step) => `{ ${step}; } || exit 1`).join('\n');
  for (const name of ['point', 'carry_newer', 'carry', 'clone', 'share', 'discard', 'present'])
    if (script.includes(`${name} `)) script = `${name}() {\n${FUNCTIONS[name]}\n}\n${script}`;
  return script;
}
