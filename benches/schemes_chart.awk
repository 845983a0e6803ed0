# Draws the CSV of `network.sh schemes` as an SVG: a bar for each run's seconds to commit, with its
# wire bytes beside it, and a group for each committee, whose f is the largest below N/3. `title` is
# set by the caller.

function text(x, y, attributes, words) {
    printf "<text x='%.1f' y='%d' %s>%s</text>\n", x, y, attributes, words
}

NR > 1 {
    runs++
    scheme[runs] = $1
    nodes[runs] = $2
    seconds[runs] = $3
    wire[runs] = $5
    if (nodes[runs] != nodes[runs - 1]) groups++
    if ($3 + 0 > longest) longest = $3 + 0
}

END {
    left = 140
    longest_bar = 430
    line = 24
    printf "<svg xmlns='http://www.w3.org/2000/svg' width='720' height='%d' ", \
        60 + line * (runs + 1.5 * groups)
    print "font-family='sans-serif' font-size='14'>"
    print "<rect width='100%' height='100%' fill='white'/>"
    y = 30
    text(360, y, "text-anchor='middle' font-size='18'", title)
    for (run = 1; run <= runs; run++) {
        if (nodes[run] != nodes[run - 1]) {
            y += 1.5 * line
            text(left, y, "font-weight='bold'", "N = " nodes[run] ", f = " int((nodes[run] - 1) / 3))
        }
        y += line
        text(left - 8, y, "text-anchor='end'", scheme[run])
        if (seconds[run] == "") {
            text(left, y, "", "no plan")
            continue
        }
        bar = longest_bar * seconds[run] / longest
        printf "<rect x='%d' y='%d' width='%.1f' height='18' fill='#0072b2'/>\n", left, y - 14, bar
        text(left + bar + 6, y, "", sprintf("%.2f s, %.1f MB", seconds[run], wire[run] / 1e6))
    }
    print "</svg>"
}
