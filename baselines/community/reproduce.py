reproduce = None
