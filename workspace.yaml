load_from:
  - python_module:
      module_name: assets.definitions
      location_name: gasmarket
      working_directory: .
