// The pieces that the page is made of, and its style. Text enters them only through `escaped`.
module;
#include "text.hpp"

export module modstore.cli.inspect:markup;

import modstore.std;
import :tables;

namespace modstore::cli {

/// Each class from c0 to `free` names a colour, which marks of every sort take from `--ink`.
constexpr std::string_view page_style = R"(
:root{color-scheme:light dark;--page:#f4f5f7;--card:#fff;--text:#1c2330;--soft:#5f6b7c;--line:#e2e6ec;--free:#e9ecf1;
--bad:#c81e1e}
@media(prefers-color-scheme:dark){:root{--page:#11151b;--card:#1a2029;--text:#e4e8ee;--soft:#97a3b4;--line:#2c3542;
--free:#28303c;--bad:#ff6b6b}}
.c0{--ink:#3b76d6}.c1{--ink:#f08c2e}.c2{--ink:#2fa37c}.c3{--ink:#e2679f}.c4{--ink:#55c1e0}.c5{--ink:#e6c440}
.c6{--ink:#8fbf4d}.c7{--ink:#a9714b}.other{--ink:#93a7c4}.snapshots{--ink:#8a5cd0}.shared{--ink:#c6b0ea}
.readers{--ink:#0f7480}.bookkeeping{--ink:#b5ab99}.damage{--ink:var(--bad)}.free{--ink:var(--free)}
*{box-sizing:border-box}
body{margin:0 auto;max-width:1120px;padding:28px 20px 48px;background:var(--page);color:var(--text);
font:14px/1.5 system-ui,sans-serif}
h1{margin:0 0 18px;font-size:24px;overflow-wrap:anywhere}
h1 small{display:block;color:var(--soft);font-size:13px;font-weight:400}
h2{margin:0;font-size:16px}
p{margin:2px 0 14px;color:var(--soft)}
section{min-width:0;margin-bottom:16px;padding:18px 20px;background:var(--card);border:1px solid var(--line);
border-radius:10px;overflow-x:auto}
section.damage{border-color:var(--bad)}section.damage h2{color:var(--bad)}
.pair{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(420px,100%),1fr));gap:0 16px}
table{width:100%;border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:5px 14px 5px 0;border-bottom:1px solid var(--line);text-align:left;vertical-align:top}
th{color:var(--soft);font-weight:500;white-space:nowrap}
td{overflow-wrap:break-word;max-width:420px}
tr:last-child>*{border-bottom:0}
.r{text-align:right;white-space:nowrap}
.bar{display:flex;height:14px;min-width:140px;margin:3px 0}
.bar i{background:var(--ink)}
.whole .bar{height:26px;margin:0 0 12px;border-radius:5px;overflow:hidden}
.legend{display:flex;flex-wrap:wrap;gap:4px 18px;margin:12px 0 0;padding:0;list-style:none;overflow-wrap:anywhere}
.legend li::before,summary b::before{content:"";display:inline-block;width:11px;height:11px;margin-right:6px;
border-radius:3px;background:var(--ink)}
.legend span,summary span{color:var(--soft)}
.map{display:grid;grid-template-columns:auto 1fr;gap:3px 10px;align-items:center;color:var(--soft);font-size:12px}
.map svg{width:100%;height:24px;shape-rendering:crispEdges}
.map path{stroke:var(--ink)}.map rect{fill:var(--ink)}
.columns{display:flex;gap:4px;font-size:11px;text-align:center}
.columns>div{flex:1;min-width:44px;max-width:110px}
.columns div div{display:flex;flex-direction:column;justify-content:flex-end;height:170px;padding-top:36px;
border-bottom:1px solid var(--line)}
.columns i{flex:none;margin:0 10%;background:var(--ink)}.columns b{display:block;font-weight:500}
.columns span{color:var(--soft)}
details{border-top:1px solid var(--line);padding:8px 0}
details table{width:auto;min-width:60%;margin:8px 0 12px 30px}
summary{cursor:pointer;overflow-wrap:anywhere}
.samples td{font:13px/1.6 ui-monospace,monospace;white-space:pre-wrap;max-width:600px}
)";

/// Safe between tags and in a quoted attribute.
std::string escaped(std::string_view text) {
  std::string html;
  for (const char byte : printable(text)) {
    if (std::string_view("&<>\"'").find(byte) != std::string_view::npos) {
      html += "&#" + std::to_string(int{byte}) + ';';
    } else {
      html += byte;
    }
  }
  return html;
}

std::string tag(const std::string& name, const std::string& style, const std::string& inner_html) {
  return '<' + name + (style.empty() ? "" : " class=\"" + style + '"') + '>' + inner_html + "</" + name + '>';
}

std::string section(std::string_view title, std::string_view note, const std::string& inner_html,
                    const std::string& style = {}) {
  return tag("section", style, tag("h2", {}, escaped(title)) + tag("p", {}, escaped(note)) + inner_html) + '\n';
}

/// A coloured share of something.
struct Part {
  std::string colour;
  std::string label;
  std::uint64_t bytes = 0;
};

/// The parts side by side, on a scale where `whole` is the full width.
std::string bar(const std::vector<Part>& parts, std::uint64_t whole) {
  std::string html;
  for (const auto& [colour, label, bytes] : parts) {
    if (bytes == 0) continue;
    html += "<i class=\"" + colour + "\" style=\"width:max(1px," + percent(bytes, whole) + "%)\" title=\"" +
            escaped(label + ": " + human_bytes(bytes)) + "\"></i>";
  }
  return tag("div", "bar", html);
}

std::string legend(const std::vector<Part>& parts) {
  std::string html;
  for (const auto& [colour, label, bytes] : parts) {
    html += tag("li", colour, escaped(label) + (bytes != 0 ? ' ' + tag("span", {}, human_bytes(bytes)) : ""));
  }
  return tag("ul", "legend", html);
}

/// With `bars`, each row ends in one of them.
std::string table_html(const Table& table, const std::vector<std::string>& bars = {}, const std::string& style = {}) {
  if (table.rows.empty()) return {};
  const auto cells = [&](const std::vector<std::string>& row, bool is_heading) {
    std::string html;
    for (std::size_t column = 0; column < row.size(); ++column) {
      const bool labels = is_heading || (table.heading.empty() && column == 0);
      html += tag(labels ? "th" : "td", table.alignment[column] == 'r' ? "r" : "", escaped(row[column]));
    }
    return html;
  };
  std::string html;
  if (!table.heading.empty())
    html = tag("tr", {}, cells(table.heading, true) + (bars.empty() ? "" : "<th width=26%></th>"));
  for (std::size_t row = 0; row < table.rows.size(); ++row) {
    html += tag("tr", {}, cells(table.rows[row], false) + (bars.empty() ? "" : tag("td", {}, bars[row]))) + '\n';
  }
  return tag("table", style, html);
}

}  // namespace modstore::cli
