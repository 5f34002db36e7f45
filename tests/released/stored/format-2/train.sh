# Arguments: trial, lr, depth, seed. Trial 2 fails, and trial 5 hangs while a file `hang` exists.
if [ "$1" = 2 ]; then echo "diverged" >&2; exit 3; fi
if [ "$1" = 5 ] && [ -e hang ]; then touch hanging; sleep 600; fi
awk -v lr="$2" -v depth="$3" 'BEGIN { print "loss=" (log(lr) + 4)^2 / 10 + (depth - 5)^2 / 20 }'
