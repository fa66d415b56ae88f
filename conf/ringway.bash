# shellcheck shell=bash
# Completion for ringway. It asks the program for its subcommands and flags, so it cannot fall behind.

# Fills `typed` with the words up to the cursor. bash splits them at : and =, as in 10.0.0.1:80 and --config=FILE.
_ringway_words() {
  local i
  for ((i = 0; i <= COMP_CWORD; ++i)); do
    if [[ $i -gt 1 && (${COMP_WORDS[i]} =~ ^[:=]+$ || ${COMP_WORDS[i - 1]} =~ ^[:=]+$) ]]; then
      typed[-1]+=${COMP_WORDS[i]}
    else
      typed+=("${COMP_WORDS[i]}")
    fi
  done
}

# The running proxy's pools, or with a pool's name its backends.
_ringway_names() {
  local i last=$((${#typed[@]} - 1)) operands=() ask=(timeout 5 "$1" status)
  for ((i = 2; i < last; ++i)); do
    case ${typed[i]} in
      -c | --config | --admin)
        ask+=("${typed[i]}" "${typed[i + 1]/#\~\//$HOME/}")
        ((++i))
        ;;
      --config=* | --admin=*) ask+=("${typed[i]}") ;;
      --over | --timeout) ((++i)) ;;
      -*) ;;
      *) operands+=("${typed[i]}") ;;
    esac
  done
  [[ $i -eq $last ]] || return 0
  if [[ ${#operands[@]} -eq 0 ]]; then
    "${ask[@]}" 2>/dev/null | sed -n 's/^pool \(.*\) (.*/\1/p'
  elif [[ ${#operands[@]} -eq 1 && ${typed[1]} != status ]]; then
    "${ask[@]}" "${operands[0]}" 2>/dev/null | awk -F '  +' 'NR > 2 { print $2 }'
  fi
}

_ringway() {
  local typed=() choice choices=
  _ringway_words
  local word=${typed[-1]} piece=${COMP_WORDS[COMP_CWORD]}
  if [[ $word == -* ]]; then
    choices=$("$1" "${COMP_WORDS[@]:1:COMP_CWORD>1}" --help | grep -E '^ +-' | grep -oE -- '--[a-z-]+')
  elif [[ $COMP_CWORD -eq 1 || ${COMP_WORDS[1]} == help ]]; then
    choices=$("$1" --help | sed -n '/^Subcommands:/I,/^$/s/^  \([a-z]\+\) .*/\1/p')
  elif [[ ${COMP_WORDS[1]} =~ ^(status|drain|enable)$ ]]; then
    choices=$(_ringway_names "$1")
  fi
  # bash replaces only what follows the last split.
  [[ $piece =~ ^[:=]+$ ]] && piece=
  local kept=$((${#word} - ${#piece}))
  # Not compgen, which would expand a name that discovery has found.
  COMPREPLY=()
  while IFS= read -r choice; do
    if [[ -n ${choice:kept} && $choice == "$word"* ]]; then COMPREPLY+=("$(printf %q "${choice:kept}")"); fi
  done <<<"$choices"
}
complete -o default -F _ringway ringway
