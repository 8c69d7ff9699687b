# The manual's site. `make docs` builds it in site/. It fetches nothing from other hosts.
site_name: gasmarket
site_description: Certified hub prices and congestion for a national natural gas market
strict: true
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
extra_css: [site.css]
extra_javascript: [site.js]
plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'

theme:
  name: material
  font: false  # the theme would fetch its fonts from Google
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - guide.md
      - Tutorial: tutorial.md
      - upgrading.md
  - Use:
      - scenarios.md
      - markets.md
      - studies.md
      - results.md
      - running.md
  - Brazil:
      - data.md
      - network.md
      - estimation.md
      - validation.md
  - Inside:
      - method.md
      - solvers.md
      - paper.md
      - development.md
  - Reference:
      - api.md
      - reference.md
      - commands.md
      - settings.md
      - data-dictionary.md
      - assumptions.md
