# shellcheck shell=bash
# Completion for ringway. It asks the program for its subcommands and flags, so it cannot fall behind.

# The running proxy's pools, or with a pool's name its backends.
_ringway_names() {
  local program=$1 i flags=() operands=()
  for ((i = 2; i < COMP_CWORD; ++i)); do
    case ${COMP_WORDS[i]} in
      -c | --config | --admin) flags+=("${COMP_WORDS[@]:i++:2}") ;;
      --over | --timeout) ((++i)) ;;
      -*) ;;
      *) operands+=("${COMP_WORDS[i]}") ;;
    esac
  done
  [[ $i -eq $COMP_CWORD ]] || return 0
  if [[ ${#operands[@]} -eq 0 ]]; then
    "$program" status "${flags[@]}" 2>/dev/null | sed -n 's/^pool \(.*\) (.*/\1/p'
  elif [[ ${#operands[@]} -eq 1 && ${COMP_WORDS[1]} != status ]]; then
    "$program" status "${flags[@]}" "${operands[0]}" 2>/dev/null | awk 'NR > 2 { print $1 }'
  fi
}

_ringway() {
  local word=${COMP_WORDS[COMP_CWORD]} choice choices=
  if [[ $word == -* ]]; then
    choices=$("$1" "${COMP_WORDS[@]:1:COMP_CWORD>1}" --help | grep -E '^ +-' | grep -oE -- '--[a-z-]+')
  elif [[ $COMP_CWORD -eq 1 || ${COMP_WORDS[1]} == help ]]; then
    choices=$("$1" --help | sed -n '/^Subcommands:/I,/^$/s/^  \([a-z]\+\) .*/\1/p')
  elif [[ ${COMP_WORDS[1]} =~ ^(status|drain|enable)$ ]]; then
    choices=$(_ringway_names "$1")
  fi
  # Not compgen, which would expand a name that discovery has found.
  COMPREPLY=()
  while IFS= read -r choice; do
    if [[ -n $choice && $choice == "$word"* ]]; then COMPREPLY+=("$(printf %q "$choice")"); fi
  done <<<"$choices"
}
complete -o default -F _ringway ringway
