// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is shell text
// The functions that the scripts of an atomic install may call. `$live` is DEST, by way of the run's `$lock`.

/** Each calls only those after it. */
const FUNCTIONS: Record<string, string> = {
  /** Makes $1 the record. With no room for a second file it is written over the first, padded with blanks. */
  save: `{ printf %s "$1" >"$lock.record" && mv -f "$lock.record" "$live.record"; } 2>/dev/null && return
  rm -f "$lock.record"; test -f "$live.record" || { echo cannot write the record: the disk is full or read-only; return 1; }
  size=$(($(wc -c <"$live.record")))
  test $size -ge \${#1} || printf "%$((\${#1} - size))s" '' >>"$live.record" || return
  printf "%-\${size}s" "$1" 1<>"$live.record"`,

  /**
   * Puts a symlink to $1 at $2 in one step. With no room for a new one, DEST.previous is given up for it. Only GNU's mv has -T, and
   * only the BSDs' has -h.
   */
  point: `test -h "$2" || test ! -d "$2" || { echo "$2 is a directory"; return 1; }
  ln -s "$1" "$lock.link" 2>/dev/null ||
    if test "$(readlink "$live.previous")" = "$1"; then mv "$live.previous" "$lock.link"
    else rm -f "$live.previous" && ln -s "$1" "$lock.link"; fi || return
  mv -T "$lock.link" "$2" 2>/dev/null || mv -h "$lock.link" "$2" 2>/dev/null || { rm "$lock.link"; ln -sfn "$1" "$2"; }`,

  /** `carry`, unless the copy in $2 is as new. */
  carry_newer: `present "$2/$3" && test ! "$1/$3" -nt "$2/$3" || carry "$@"`,

  /** `carry`, unless $2 has anything there. */
  carry_missing: `present "$2/$3" || carry "$@"`,

  /**
   * Makes the path $3 of the release $2 what it is in the release $1, if it is there and nothing but directories lead to
   * it. On the way `$back` nothing stops the switch, and what there is no room to link is moved.
   */
  carry: `present "$1/$3" && test ! "$1/$3" -ef "$2/$3" || return 0
  above=$3
  while test "$above" != "\${above%/*}"; do
    above=\${above%/*}; test -d "$2/$above" && test ! -h "$2/$above" || ! present "$2/$above" || return 0
  done
  duplicate "$@" && return
  test -n "$back" || return
  { discard "$2/$3" && mv "$1/$3" "$2/$3"; } || echo "kitedist-warning $3 could not be carried back, and stays in $1"`,

  duplicate: `above=$(dirname "$2/$3"); discard "$2/$3" || return
  test -d "$above" || { (cd "$1" && cp -al --parents "./$3" "$2" 2>/dev/null) && return; }
  discard "$2/$3" && mkdir -p "$above" || return
  if test -d "$1/$3" && test ! -h "$1/$3"; then clone "$1/$3" "$2/$3"
  else ln -P "$1/$3" "$2/$3" 2>/dev/null || cp -pRP "$1/$3" "$2/$3"; fi`,

  /** Copies the directory $1 to $2, with hard links where the host allows. */
  clone: `cp -al "$1/." "$2" 2>/dev/null || {
    discard "$2" && mkdir "$2" && { (cd "$1" && pax -rwl -pe . "$2" 2>/dev/null) || copy "$1" "$2"; }
  }`,

  /** The same with no hard link to $1, so that nothing written in $2 can reach it. */
  copy: `discard "$2" && { cp -a --reflink=auto "$1/." "$2" 2>/dev/null || { discard "$2" && cp -pRP "$1/." "$2"; }; }`,

  /**
   * Makes the path $2 of the release $1 a symlink to $3. What is there becomes the shared copy, which $4 has then filled.
   * If there is one already, it is moved beside that.
   */
  share: `test -h "$1/$2" && test "$(readlink "$1/$2")" = "$3" && return
  place=$live.shared/$2
  mkdir -p "$(dirname "$place")" "$(dirname "$1/$2")" || return
  if present "$1/$2" && present "$place"; then
    n=1; while present "$place.found-$n"; do n=$((n + 1)); done
    mv "$1/$2" "$place.found-$n" || return
    echo "kitedist-warning $2 was no link to the shared copy, and is kept as $place.found-$n"
  elif present "$1/$2"; then mv "$1/$2" "$place" || return
    echo "kitedist-notice shared $2: filled from $4; no push will change it"
  fi
  ln -sn "$3" "$1/$2"`,

  /** Removes $1, even if it has directories that cannot be written. */
  discard: `present "$1" || return 0
  rm -rf "$1" 2>/dev/null || { find "$1" -type d -exec chmod u+rwx {} \\; ; rm -rf "$1"; }`,

  present: 'test -e "$1" || test -h "$1"',
};

/** The script, after the functions that it uses. */
export function withFunctions(script: string): string {
  return Object.entries(FUNCTIONS).reduce(
    (text, [name, body]) => (text.includes(`${name} `) ? `${name}() {\n${body}\n}\n${text}` : text),
    script,
  );
}
